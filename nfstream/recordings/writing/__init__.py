"""Writing recordings and results so that a crash loses nothing."""
