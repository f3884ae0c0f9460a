"""A user's frame to and from a float matrix, a mask and a schema, with every check of the input."""
