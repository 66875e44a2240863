"""The rows of tools/benchmark, and their baselines."""
