"""This package has the models that forecast a component, and their registry."""
