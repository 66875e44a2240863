"""The snapshot count of a covariance that comes with none."""

import math

import numpy as np


def snapshots_behind(R: np.ndarray) -> float:
    """How many snapshots a sample covariance was made from, judged by its eigenvalues.

    Fewer than there are elements show as its rank. Otherwise the M noise eigenvalues scatter with a relative
    variance of M / L, and end at the edge of the Marchenko-Pastur law.
    """
    live = R.diagonal().real > 1e-3 * np.median(R.diagonal().real)
    eigenvalues = np.linalg.eigvalsh(R[np.ix_(live, live)].astype(complex))
    rank = int((eigenvalues > 10 * np.finfo(R.dtype).eps * eigenvalues.max(initial=0)).sum())
    if rank < len(eigenvalues):
        return max(rank, 1)
    for count in range(rank, 2, -1):
        noise = eigenvalues[:count] / eigenvalues[:count].mean()
        ratio = max(float(noise.var()), 1e-12)
        if ratio <= 1.2 and noise[-1] <= 1.05 * (1 + math.sqrt(ratio)) ** 2:
            return max(rank, round(min(count / ratio + rank - count, 1e9)))
    return max(rank, 1)
