"""Searching a region for paths: what the kernels are offered, and what they give back."""
