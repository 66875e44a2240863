"""The old place of `reading_lines`."""

from nfstream.jobs.report import reading_lines

__all__ = ["reading_lines"]
