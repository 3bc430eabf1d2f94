"""Telescope's stages: arrays in, arrays out. Private to tspo; it imports nothing from it."""
