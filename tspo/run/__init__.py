"""One run over a collection: shares of the budget, series side by side, results into the folder."""
