"""Breeding constructed features for a global learner, on folds that come before those of the search."""
