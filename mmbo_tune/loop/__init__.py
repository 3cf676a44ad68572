"""The next settings to try, for results that are kept in a table or in a stored study."""
