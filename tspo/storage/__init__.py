"""Files that are written whole, the run folder and its journal."""
