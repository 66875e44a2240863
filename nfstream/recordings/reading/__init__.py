"""From a file's contents to the frames of an ideal array."""
