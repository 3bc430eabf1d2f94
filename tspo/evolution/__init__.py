"""This package runs the genetic search over recipes, and chooses what to keep from it."""
