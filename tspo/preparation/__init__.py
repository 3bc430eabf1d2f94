"""Turning a series' past into the components that models see: diagnosing, transforming and decomposing it."""
