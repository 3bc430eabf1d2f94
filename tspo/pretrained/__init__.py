"""This package finds, loads and calls pretrained models. Importing it never imports torch."""
