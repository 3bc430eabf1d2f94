"""From bytes and objects to a table of cells."""
