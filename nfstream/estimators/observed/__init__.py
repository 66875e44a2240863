"""From a frame to noisy channel vectors of known noise level, and how many users they hold."""
