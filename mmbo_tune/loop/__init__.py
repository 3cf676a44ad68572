"""Whole tunings of a function or a command, and the next settings for a table."""
