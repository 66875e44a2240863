"""Bytes and arrays that stay in their file, which every format is read through."""
