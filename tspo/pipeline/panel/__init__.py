"""Learning across the series of a collection."""
