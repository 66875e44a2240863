"""Launching, supervising and steering a flow."""
