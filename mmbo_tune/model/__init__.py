"""Gaussian processes for the objective, its constraints, costs and learning curves. Arrays only."""
