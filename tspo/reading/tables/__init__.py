"""This package finds the named columns among cells, and what each column is for."""
