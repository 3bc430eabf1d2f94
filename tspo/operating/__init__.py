"""The weekly round: backtests, updates, scores, alarms and orders."""
