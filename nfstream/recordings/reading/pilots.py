"""The pilots of each frame of a file."""

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_USERS
from nfstream.recordings.reading.axes import arrange, in_order, long_axes
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.recordings.storage.variables import Variable, View, dimensions


class Pilots:
    """Stored pilots, or the identity: channel estimates and lone snapshots are their own observation."""

    def __init__(self, capture: RawFrames) -> None:
        self._capture = capture
        self._view = self._find()
        self.stored = self._view is not None
        estimates = capture.content in ("channels", "responses")
        self.known = self.stored or estimates or (capture.length == 1 and not capture.real)
        self.users = self._view.shape[-1] if self._view else capture.length if self.known else None

    def of(self, index: int) -> np.ndarray:
        """(L, K), or (M, L, K) where they differ between subcarriers."""
        capture = self._capture
        if self._view is None:
            return np.eye(capture.length, dtype=complex)
        block, row, position = capture.locate(index)
        S = self._view[block]
        S = S[0] if S.ndim == 3 and len(S) == 1 else S
        count = S.shape[-2]
        if capture.content == "snapshots" and count != capture.length:  # longer ones are cut with the stream
            start = row if count == capture.stored_length else (position - capture.options.offset) % count
            S = S.take(range(start, start + capture.length), axis=-2, mode="wrap")
        return S.astype(np.result_type(S.dtype, np.complex64))

    def _find(self) -> View | None:
        capture, pilots, given = self._capture, self._capture.pilots, self._capture.options.pilots
        if pilots is None:
            return None
        if capture.content in ("channels", "responses"):
            if not given:
                return None
            held = "channel estimates" if capture.content == "channels" else "impulse responses"
            raise InputError(
                f"holds {held}, which take no pilots; if they are snapshots, give --content snapshots"
            )
        if capture.content == "covariance":  # a monitor's bounds need them
            wanted = (capture.frames, *[None] * (3 if capture.subcarriers else 2))
            return arrange(pilots, wanted) if len(pilots.shape) == len(wanted) else None
        longest = max(pilots.shape, default=1)
        lengths = [capture.length, capture.stored_length, capture.stored_length - capture.options.offset]
        for length in [*lengths, *[longest] * (longest % capture.length == 0 and len(pilots.shape) < 3)]:
            view = self._wideband(pilots, length) if capture.subcarriers else self._narrowband(pilots, length)
            if self._usable(view):
                return view
        fault = (
            f"the pilots ({dimensions(pilots.shape)}) do not fit frames of {capture.length:,} snapshots: "
            "they need a row a snapshot and a column a user, with no more users than snapshots (or than "
            f"{MAX_USERS})"
        )
        if given or (capture.contents.own_layout and "S" in capture.variables):
            raise InputError(fault)
        capture.notes.append(f"{fault}; they are not used")
        return None

    def _usable(self, view: View | None) -> bool:
        return view is not None and view.shape[-1] <= min(self._capture.length, MAX_USERS)

    def _narrowband(self, pilots: Variable, length: int) -> View | None:
        capture = self._capture
        view = arrange(pilots, (capture.stored_frames, length, None), capture.mirrored)
        if view is None and len(pilots.shape) == 3 and pilots.shape[1] == length and capture.contents.stream:
            view = View(pilots, (0, 1, 2)) if pilots.shape[0] > capture.stored_frames else None
        if view is None or view.shape[0] == 1 or len(pilots.shape) != 2 or len(long_axes(pilots)) != 2:
            return view
        # A matrix with as many users as there are frames may as well hold one user's pilots for each frame.
        shared = arrange(pilots, (1, length, None))
        if shared is None or not self._usable(shared):
            return view
        if not self._one_user_a_frame(shared[0]):
            return shared
        capture.notes.append(
            f"each frame holds only its own one of the {view.shape[0]} pilots, so they are read as one "
            f"user's; for {view.shape[0]} users, save them with the shape 1 x {length} x {view.shape[0]}"
        )
        return view

    def _one_user_a_frame(self, S: np.ndarray) -> bool:
        capture = self._capture
        if capture.frames != S.shape[1] or len(S) != capture.length or not np.isfinite(S).all():
            return False
        if capture.contents.own_layout and capture.pilots and capture.pilots.shape == S.shape:
            return False  # as documented
        for index in range(min(capture.frames, 8)):
            H = np.nan_to_num(capture.matrix(index), posinf=0, neginf=0) @ np.linalg.pinv(S.T)
            power = (np.abs(H) ** 2).sum(axis=0)
            if not power[index] > 2 * np.delete(power, index).max():
                return False
        return True

    def _wideband(self, pilots: Variable, length: int) -> View | None:
        """The documented shapes come first, so that as many frames as subcarriers change nothing."""
        capture = self._capture
        frames, tones = capture.stored_frames, capture.subcarriers
        shapes = [
            (1, 1, length, None),
            (1, tones, length, None),
            (frames, tones, length, None),
            (frames, 1, length, None),
        ]
        views = [in_order(pilots, shape) for shape in shapes]
        views += [
            arrange(pilots, shape, capture.mirrored) for shape in shapes if not any(map(self._usable, views))
        ]
        return next(filter(self._usable, views), None)
