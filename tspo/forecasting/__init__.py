"""The stored pipeline: its members, the record of their folds, and the one way from their forecasts to the user's."""
