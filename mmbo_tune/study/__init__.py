"""Between Optuna and the search: spaces, trial history, the samplers, and the list of optima."""
