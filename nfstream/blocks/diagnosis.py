"""From the frames of a flow to a diagnosis, for `estimate` and for the monitor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nfstream.dsp.covariance import independent_share, outer_sum
from nfstream.errors import InputError
from nfstream.metrics.diagnosis import Sample
from nfstream.recordings.reading.array_config import ArrayConfig

MOST_VALUES = 2**19  # of one frame's samples


def sample_of(arrays: Mapping[str, np.ndarray], meta: Mapping[str, Any]) -> Sample:
    """A bounded part of a frame of snapshots, of a covariance, or else of estimates."""
    if "R" in arrays:
        return Sample(R=arrays["R"], snapshots=meta.get("snapshots"))
    if "Y" not in arrays:
        return _of_estimates(arrays)
    Y, S = arrays["Y"], arrays.get("S")
    if Y.dtype.kind != "c":
        return Sample()
    length = max(
        MOST_VALUES * (1 if S is None else 4) // Y[..., 0].size, 64 if S is None else 4 * S.shape[-1]
    )
    Y, share = Y[..., :length], meta.get("independent_share")
    if share is None and Y.ndim == 2 and len(Y) <= 256 and (outer := outer_sum(Y)) is not None:
        share = independent_share(Y, outer)
    return Sample(
        Y, None if S is None else S[..., :length, :], snapshots=max(Y.shape[-1] * (share or 1.0), 1.0)
    )


def _of_estimates(arrays: Mapping[str, np.ndarray]) -> Sample:
    if "explained" not in arrays or "misfit" not in arrays:
        return Sample()
    H, heard = arrays.get("H_ls", arrays["H_hat"]), np.isfinite(arrays["explained"])
    if H.shape[-1] != len(heard):
        return Sample()
    unheard = H[..., ~heard] if "H_ls" in arrays and not heard.all() else None
    if not heard.any():
        return Sample(unheard=unheard)
    noise = (1 - arrays["explained"][heard]) / np.fmax(arrays["misfit"][heard], 1)
    return Sample(H=H[..., heard], error=float(noise.mean()), unheard=unheard)


def wiring(config: ArrayConfig, elements: int) -> dict[str, Any]:
    """The fields of a `Case` that the `[array]` table decides."""
    channels = config.channels
    if channels == "reverse":
        channels = tuple(range(elements + len(config.exclude)))[::-1]
    return {"channel_map": channels, "excluded": config.exclude, "phase_sign": config.phase_sign}


def synchronise(Y: np.ndarray, S: np.ndarray) -> Any:
    """The frame as `sync` would give it, taking it for one period of many; or None."""
    from nfstream.dsp.sync import Sync

    try:
        return next(iter(Sync(S).process(np.tile(Y, 2))), None)
    except InputError:
        return None
