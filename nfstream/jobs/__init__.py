"""Whole tasks, which the commands and a notebook both call."""
