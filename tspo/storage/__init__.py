"""This package writes files safely, and keeps the run folder and its journal."""
