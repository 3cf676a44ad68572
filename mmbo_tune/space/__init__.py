"""Optuna's distributions as the unit cube, and the domain within it where a search may go."""
