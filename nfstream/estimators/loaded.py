"""Importing this loads the estimators and all of numba, so that processes forked afterwards need not."""

from nfstream import estimators
from nfstream.estimators._numba_private import load_compiler

METHODS = estimators.METHODS
load_compiler()
