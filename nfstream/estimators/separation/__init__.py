"""Telling users apart with no pilots."""
