"""Test problems, the scoring rule, other methods to compare with, and the paper's experiments."""
