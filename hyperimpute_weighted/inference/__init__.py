"""What the fills leave uncertain: their spread, random draws, and the pooling of analyses."""
