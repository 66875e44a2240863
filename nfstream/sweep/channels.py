"""True channels from a recording, for a sweep to add fresh noise to."""

from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import Array
from nfstream.recordings.reading.array_config import ArrayConfig

_MOST_BYTES = 16 * 2**20  # every batch of trials carries them


def recorded_channels(path: Path, config: ArrayConfig) -> tuple[Array, np.ndarray]:
    """The array, and the channels (F, N, K) or (F, M, N, K).

    They are the recording's truth `H` or, if it is a file of channel estimates, its data. All are scaled by
    one factor to unit mean power, which gives the SNR its usual meaning.
    """
    from nfstream.recordings.reading.recording import Recording

    recording = Recording(path, config=config)
    channels = []
    for index in range(recording.frames):
        truth = recording.truth(index)
        if truth and "H" in truth.arrays:
            H = truth.arrays["H"]
        elif recording.capture.content in ("channels", "responses"):
            H = recording.frame(index).arrays["Y"].astype(complex)
        else:
            raise InputError(f"{path}: frame {index} has no true channels H")
        if not (np.isfinite(H).all() and H.reshape(-1, H.shape[-1]).any(axis=0).all()):
            raise InputError(f"{path}: a channel of frame {index} is all zeros or not finite")
        channels.append(H)
        if len(channels) * H.nbytes > _MOST_BYTES:
            raise InputError(f"{path}: its channels are above the limit of {_MOST_BYTES // 2**20} MiB")
    stack = np.array(channels)
    return recording.array, stack / np.sqrt(np.mean(np.abs(stack) ** 2))
