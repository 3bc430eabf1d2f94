"""Features: their ids, the groups that stand for several, and their columns."""
