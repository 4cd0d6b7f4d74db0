"""A twin's state as bytes, in this format and in the released ones."""
