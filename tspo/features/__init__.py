"""This package defines the features' ids, the groups that stand for several ids, and their columns."""
