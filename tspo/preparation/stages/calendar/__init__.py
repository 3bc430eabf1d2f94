"""These stages handle holidays, events, recurring dates and clock changes."""
