"""From cells to named columns, and what each column is for."""
