"""Finished trials on disk, so that a sweep resumes and no point is run twice."""

import json
from pathlib import Path

from nfstream.errors import InputError
from nfstream.sweep.trials import Outcome

FORMAT_VERSION = 1


class Journal:
    """A JSON Lines file that only grows: one line for each curve of each batch.

    Lines that another version of the estimators wrote, or that were cut short, are passed over.
    """

    def __init__(self, path: Path, code: str) -> None:
        self.path, self.code = path, code
        self.outdated = 0
        self._outcomes: dict[tuple[str, int], Outcome] = {}
        if path.exists():
            with path.open("rb") as file:
                for line in file:
                    self._read(line)

    def _read(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            version = entry["format_version"]
            if version <= FORMAT_VERSION:
                if entry["code"] == self.code:
                    self._keep(entry["key"], entry["start"], entry["outcome"])
                else:
                    self.outdated += 1
                return
        except (ValueError, KeyError, TypeError):
            return
        raise InputError(
            f"{self.path}: format version {version} needs a newer nfstream; choose another --out"
        )

    def _keep(self, key: str, start: int, outcome: Outcome) -> None:
        if not self.get(key, range(start, start + len(outcome["nmse"]))):
            self._outcomes[key, start] = outcome

    def get(self, key: str, trials: range) -> Outcome | None:
        """The outcome of a batch, if it was run with these trials or more."""
        outcome = self._outcomes.get((key, trials.start))
        if outcome is None or len(outcome["nmse"]) < len(trials):
            return None
        return {name: values[: len(trials)] for name, values in outcome.items()}

    def add(self, key: str, trials: range, outcome: Outcome) -> None:
        self._keep(key, trials.start, outcome)
        entry = {"format_version": FORMAT_VERSION, "code": self.code, "key": key, "start": trials.start}
        line = json.dumps(entry | {"outcome": outcome}, separators=(",", ":"))
        with self.path.open("ab") as file:
            file.write(f"\n{line}".encode())  # the line end comes first, and closes a line that was cut short
