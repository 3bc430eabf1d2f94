"""Forecasting without a search, by a method's name."""
