"""What other rows say about a cell: its neighbours in time, its group, a season, and the levels of a key."""
