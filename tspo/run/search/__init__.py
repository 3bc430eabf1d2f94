"""The search of one series, or of several that are pooled."""
