"""Compiled inner loops. All of this package is private."""
