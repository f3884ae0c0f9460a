"""The saved format that runs no code: a zip of JSON and arrays.

`state.py` turns an imputer into plain data. `values.py` turns that into JSON and a few flat arrays, and `archive.py`
keeps those in a zip, with a checksum.
"""
