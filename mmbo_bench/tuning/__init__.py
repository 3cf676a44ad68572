"""Real tuning problems, and what a user loses on them.

quality     A setting's true result, so that higher is better.
population  Settings that stand for a whole space, with their costs and quality.
span        The best quality in the population less its median.
regret      How far the setting that a user takes falls short of the best allowed one, in spans.
"""
