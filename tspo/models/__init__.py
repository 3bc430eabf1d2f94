"""The models that forecast a component, and their registry."""
