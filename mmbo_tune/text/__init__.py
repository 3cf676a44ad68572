"""Numbers, names and values as the text that people read, and numbers as they write them."""
