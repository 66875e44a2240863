"""Frames between processes: the wire format, both ends of a link, and their counters."""
