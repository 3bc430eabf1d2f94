"""Folds, metrics, and the tasks that fill them with forecasts."""
