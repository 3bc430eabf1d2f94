"""This package finds the regular grid of timestamps, and their positions on it."""
