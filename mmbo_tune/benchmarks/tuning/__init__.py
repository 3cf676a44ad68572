"""Real tuning problems: complete grids of training runs, and what a user loses on them."""
