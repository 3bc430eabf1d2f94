"""Recipes, and the one path that fits them: in a fold and in the final refit alike."""
