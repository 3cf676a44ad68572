"""The choice of the next point. Arrays only."""
