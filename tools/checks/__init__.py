"""The accuracy targets that `tools/accuracy` measures."""
