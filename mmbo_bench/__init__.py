"""The benchmarks: test problems, scoring, other methods, and the paper's experiments."""
