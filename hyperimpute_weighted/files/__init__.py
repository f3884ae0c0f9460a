"""A file to a frame and back, as people save them. `formats.py` has the table of formats."""
