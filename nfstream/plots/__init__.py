"""Pictures, as matplotlib figures that need no display. Matplotlib loads on first use."""

from nfstream.plots.page import plot
from nfstream.plots.saving import FORMATS, check_picture_path, save

__all__ = ["FORMATS", "check_picture_path", "plot", "save"]
