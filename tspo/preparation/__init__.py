"""This package diagnoses, transforms and decomposes a series' past into the components that models see."""
