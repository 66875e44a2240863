"""What frames of the shipped kinds hold, so that a fault is laid at the door of the block that sent it.

A frame is held to this only once its receiver has failed. So a sender may leave out whatever its receivers
do not use, and good frames cost nothing.
"""

from collections.abc import Iterable, Iterator
from numbers import Real

from nfstream.errors import InputError
from nfstream.runtime.frame import Frame

_PATHS = ("range_m", "azimuth_deg", "gain", "range_std_m", "azimuth_std_deg", "path_flags")
_USERS = ("predicted_nmse", "explained", "misfit")
_OPTIONAL_PATHS = ("elevation_deg", "delay_s")

# Each array's axes, of which a narrowband frame has no M.
_AXES = {
    "snapshots": {"Y": "MNL", "S": "MLK"},
    "covariance": {"R": "MNN"},
    "truth": {"H": "MNK", **dict.fromkeys((*_PATHS[:3], *_OPTIONAL_PATHS), "KP"), "position_m": "K3"},
    "estimates": {
        "H_hat": "MNK",
        **dict.fromkeys((*_PATHS, *_OPTIONAL_PATHS), "KP"),
        **dict.fromkeys(_USERS, "K"),
        "position_m": "KP3",
        "user_position_m": "K3",
    },
}
_ARRAYS = {"snapshots": ("Y",), "covariance": ("R",), "truth": (), "estimates": ("H_hat", *_PATHS, *_USERS)}
_NUMBERS = {"covariance": ("snapshots",)}
_LABELS = {"estimates": ("noise_power", "snapshots", "blind", "valid", "method", "mode", "gains", "ordered")}
_NOUNS = {"M": "subcarriers", "N": "elements", "L": "snapshots", "K": "users", "P": "paths"}


class SenderError(InputError):
    """A block cannot work with a frame, and the fault is that of `sender`."""

    def __init__(self, sender: str, *faults: str) -> None:
        super().__init__(*faults)
        self.sender = sender


def missing(frame: Frame) -> dict[str, str]:
    """What the frame's kind calls for and it lacks: in words, by name."""
    if frame.kind not in _AXES:
        return {}
    arrays = [*_ARRAYS[frame.kind], "positions_m"]
    main, axes = next(iter(_AXES[frame.kind].items()))
    if main in frame.arrays and frame[main].ndim == len(axes):
        arrays.append("frequencies_hz")
    meta = ["wavelength_m", *_NUMBERS.get(frame.kind, ()), *_LABELS.get(frame.kind, ())]
    lacks = {name: f"the array '{name}'" for name in arrays if name not in frame.arrays}
    return lacks | {name: f"the meta value '{name}'" for name in meta if name not in frame.meta}


def malformed(frame: Frame) -> Iterator[str]:
    """The shapes in a frame that disagree, and its values of the wrong type."""
    if frame.kind not in _AXES:
        return
    wideband = "frequencies_hz" in frame.arrays
    sizes: dict[str, tuple[int, str]] = {}
    for name, axes in {"positions_m": "N3", "frequencies_hz": "M", **_AXES[frame.kind]}.items():
        if name not in frame.arrays:
            continue
        shape = frame[name].shape
        hint = "; a frame of subcarriers needs the array 'frequencies_hz'" * (
            not wideband and "M" in axes and len(shape) == len(axes)
        )
        if not wideband or (name == "S" and len(shape) == 2):
            axes = axes.removeprefix("M")
        if name == "positions_m" and len(shape) in (1, 2) and shape[1:] <= (3,):
            axes = "N"  # an array takes x alone, or x and y, as well
        elif len(shape) != len(axes) or (axes.endswith("3") and shape[-1] != 3):
            yield f"{name} of shape {shape}, not ({', '.join(axes)}){hint}"
            continue
        for axis, size in zip(axes, shape, strict=False):
            known, source = sizes.setdefault(axis, (size, name))
            if known != size:
                other = f"the {known} {_NOUNS[axis]} of {source}"
                yield f"{name} of shape {shape}, not ({', '.join(axes)}) for {other}"
                break
    for name in ("wavelength_m", *_NUMBERS.get(frame.kind, ())):
        value = frame.meta.get(name, 1)
        if not isinstance(value, Real) or (name == "wavelength_m" and not float(value) > 0):
            yield f"the meta value {name} = {value!r:.40}, not a positive number"


def _wants_pilots(error: Exception) -> bool:
    return error.args == ("S",) or (isinstance(error, InputError) and "pilots" in str(error))


def blame(error: Exception, frames: Iterable[tuple[str, Frame]], receiver: str) -> SenderError | None:
    """The sender's fault behind a receiver's error, if one of its frames, by sender, explains it."""
    key = error.args[0] if isinstance(error, KeyError) and error.args else None
    for sender, frame in frames:
        lacks, about = missing(frame), f"the {frame.kind} frame {frame.seq} from '{sender}'"
        if key in ("Y", "R") and frame.kind in ("snapshots", "covariance"):  # looked for in turn
            key = _ARRAYS[frame.kind][0]
        if isinstance(key, str) and key in lacks:
            others = [words for name, words in lacks.items() if name != key]
            also = f"; it also lacks {', '.join(others)}" * bool(others)
            hint = ". `frame.with_arrays(...)` keeps all that a frame came with"
            return SenderError(sender, f"{about} lacks {lacks[key]}, which '{receiver}' needs{also}{hint}")
        if frame.kind == "snapshots" and "S" not in frame.arrays and _wants_pilots(error):
            return SenderError(sender, f"{about} lacks the array 'S', the pilots, which '{receiver}' needs")
        if isinstance(error, ValueError | LookupError | TypeError) and (faults := list(malformed(frame))):
            return SenderError(
                sender, *(f"{about} has {fault}, so '{receiver}' cannot use it" for fault in faults)
            )
    return None
