"""The genetic search over recipes, and the choice of what to keep from it."""
