"""What the calendar does to a series: holidays, events, recurring dates and clock changes."""
