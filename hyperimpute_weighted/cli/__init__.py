"""The commands and their messages."""
