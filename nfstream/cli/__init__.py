"""The `nfstream` command."""

from nfstream.cli.app import main

__all__ = ["main"]
