"""The commands that ``mmbo-tune`` loads from this package when one of them is called."""
