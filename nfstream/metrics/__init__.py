"""Errors against the truth, and the Cramér-Rao bounds on them."""
