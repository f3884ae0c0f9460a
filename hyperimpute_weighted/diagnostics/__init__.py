"""What a fit found, for people to read."""
