"""Finished trials on disk, so that a sweep resumes and no point is run twice."""

import json
from array import array
from pathlib import Path

from nfstream.errors import InputError
from nfstream.limits import MAX_TRIALS
from nfstream.sweep.trials import Outcome

FORMAT_VERSION = 1
BATCH = 50  # trials
_PLACES = 256  # an entry of the index is a line's place in the file times this, plus its trials


class Journal:
    """A JSON Lines file that only grows: one line for each curve of each batch.

    Lines that another version of the estimators wrote, or that were cut short, are passed over. Only the
    place of each line is kept in memory.
    """

    def __init__(self, path: Path, code: str) -> None:
        self.path, self.code = path, code
        self.outdated = 0
        self._index: dict[str, array[int]] = {}  # by key, then batch
        if path.exists():
            with path.open("rb") as file:
                place = 0
                for line in file:
                    self._read(line, place)
                    place += len(line)

    def _read(self, line: bytes, place: int) -> None:
        try:
            entry = json.loads(line)
            version = entry["format_version"]
            if version <= FORMAT_VERSION:
                if entry["code"] == self.code:
                    self._keep(entry["key"], entry["start"], len(entry["outcome"]["nmse"]), place)
                else:
                    self.outdated += 1
                return
        except (ValueError, KeyError, TypeError):
            return
        raise InputError(
            f"{self.path}: format version {version} needs a newer nfstream; choose another --out"
        )

    def _keep(self, key: str, start: int, count: int, place: int) -> None:
        if 0 <= start < MAX_TRIALS and count <= BATCH and not self.has(key, range(start, start + count)):
            entries = self._index.setdefault(key, array("q"))
            entries.extend([0] * (start // BATCH + 1 - len(entries)))
            entries[start // BATCH] = place * _PLACES + count

    def _entry(self, key: str, start: int) -> tuple[int, int]:
        entries = self._index.get(key, ())
        return divmod(entries[start // BATCH] if start // BATCH < len(entries) else 0, _PLACES)

    def reach(self, key: str) -> int:
        """No trial from this one on has been run."""
        return BATCH * len(self._index.get(key, ()))

    def has(self, key: str, trials: range) -> bool:
        """Whether a batch was run with these trials or more."""
        return self._entry(key, trials.start)[1] >= len(trials)

    def get(self, key: str, trials: range) -> Outcome | None:
        """The outcome of a batch, if the journal has it."""
        if not self.has(key, trials):
            return None
        with self.path.open("rb") as file:
            file.seek(self._entry(key, trials.start)[0])
            outcome = json.loads(file.readline())["outcome"]
        return {name: values[: len(trials)] for name, values in outcome.items()}

    def add(self, key: str, trials: range, outcome: Outcome) -> None:
        entry = {"format_version": FORMAT_VERSION, "code": self.code, "key": key, "start": trials.start}
        line = json.dumps(entry | {"outcome": outcome}, separators=(",", ":")).encode()
        with self.path.open("ab") as file:
            file.write(b"\n" + line)  # the line end comes first, and closes a line that was cut short
            file.flush()
            self._keep(key, trials.start, len(trials), file.tell() - len(line))
