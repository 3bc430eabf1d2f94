"""The recommenders: FFORMS chooses a model, and Telescope* a learner, from the features of a series."""
