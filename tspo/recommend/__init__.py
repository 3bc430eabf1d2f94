"""From the features of a series, FFORMS recommends a model and Telescope* recommends a learner."""
