"""Constructed features: expressions over a series' past, its covariates and the calendar, which a search breeds."""
