"""Frames, links, flow files and the processes that run them. No array mathematics lives here."""
