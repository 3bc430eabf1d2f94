"""Every decision that a time budget makes: for the run, for each series, and within one search."""
