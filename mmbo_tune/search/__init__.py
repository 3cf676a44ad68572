"""The next point, the next repeat, and whether a trial goes on. Arrays only."""
