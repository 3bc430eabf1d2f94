"""The HTML report is made from a run folder alone."""
