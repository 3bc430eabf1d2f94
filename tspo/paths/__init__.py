"""Possible futures of a forecast, and the totals over its steps."""
