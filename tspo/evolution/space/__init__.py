"""This package defines and reads search spaces."""
