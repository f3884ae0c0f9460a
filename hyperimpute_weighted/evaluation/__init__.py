"""Simulate holes, and score a fill against the truth."""
