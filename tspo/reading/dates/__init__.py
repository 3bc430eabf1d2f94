"""This package reads text and numbers as timestamps."""
