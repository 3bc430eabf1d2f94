"""What happens to a series' past before a model sees it."""
