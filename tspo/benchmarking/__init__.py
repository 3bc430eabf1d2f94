"""This package compares methods by Libra's procedure, and trains the recommenders."""
