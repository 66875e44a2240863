"""Readers and writers of recordings and results. Every format gives the same frames."""
