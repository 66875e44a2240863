"""Streaming near-field multipath channel estimation for antenna arrays."""
