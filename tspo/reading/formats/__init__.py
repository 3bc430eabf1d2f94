"""This package turns bytes and objects into a table of cells."""
