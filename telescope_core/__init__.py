"""This package has Telescope's stages, as functions on arrays. It is private to tspo, and imports nothing from it."""
