"""Samples in, samples out: tuning, synchronisation, subcarriers and covariance."""
