"""Array geometry, search regions and channel simulation."""
