"""The round robin, its stopping rule, and the fitted chain that `transform` replays."""
