"""Libra's procedure and measures."""
