"""What paths with delays add: diffuse energy, a common response, and the direct path."""
