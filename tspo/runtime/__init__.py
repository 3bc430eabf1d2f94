"""Running tasks within limits, and keeping what they return. Nothing here knows about forecasting."""
