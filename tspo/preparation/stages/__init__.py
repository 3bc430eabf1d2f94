"""These stages work on a series' past before a model sees it."""
