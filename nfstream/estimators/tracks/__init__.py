"""Identities, positions and velocities from frame to frame."""
