"""New starts for users that may be mixtures. Each gives a whole split, which may be better or worse."""

import math
from dataclasses import replace

import numpy as np

from nfstream.estimators.kernels.records import PATH
from nfstream.estimators.observed.subspace import Subspace
from nfstream.estimators.search.search import Search, UserFit
from nfstream.estimators.separation import demix as _demix, sparse as _sparse
from nfstream.estimators.separation.candidate import Candidate, firmness

_TIGHT = 0.003  # the amplitude of others let into a user while its paths are found: more draws them astray
_SHARED = 0.85  # the overlap of steering vectors from which two paths are in one place
_PLACES = 130  # about so many are strewn around the paths of the users that move
_ROUGH = 0.012  # of the energy, that paths taken from such places may leave over
_NEAR = 0.001  # and those of a direction nearby
_WORK = 1e7  # the places times the square of their rank, beyond which learning costs far more than a search
_UNEVEN = 3.0  # a user with this many times another's energy may be the sum of both
_SOFT = 100.0  # if its paths hold it against that one less than this many times as firmly as its symbols do


def shared_paths(users: list[Candidate]) -> list[np.ndarray]:
    """For each user, which of its paths lie in the place of another user's."""
    steering, ends = np.hstack([user.steering for user in users]), np.cumsum([len(u.weakness) for u in users])
    owner = np.searchsorted(ends, np.arange(ends[-1]), side="right")
    close = (np.abs(steering.conj().T @ steering) > _SHARED) & (owner[:, None] != owner)
    return np.split(close.any(axis=1), ends[:-1])


class Restarts:
    """The same `turn` gives the same start, so that an estimate depends on its frame alone."""

    def __init__(self, search: Search, elements: np.ndarray, subspace: Subspace, most: int) -> None:
        self.search, self.elements, self.subspace, self.most = search, elements, subspace, most
        self._leeway = firmness(subspace) ** -0.5  # the correlation of independent symbols

    def candidate(self, fit: UserFit) -> Candidate:
        return Candidate(self.search, self.elements, self.subspace, fit)

    def _pursue(
        self, target: np.ndarray, rest: np.ndarray, start: UserFit | None = None, most: int = 0
    ) -> UserFit:
        most = min(most or self.most, self.most)
        return self.search.pursue(self.elements, target, most, self.subspace.known, start, rest)

    def can_learn(self, users: list[Candidate]) -> bool:
        places = 4 * sum(len(user.fit.paths) for user in users)
        return 0 < places * min(places, self.search.array.elements) ** 2 < _WORK

    def learned(self, users: list[Candidate], movers: list[int], turn: int) -> list[Candidate]:
        """From the directions and places that sparse learning gives the `movers`."""
        search, rows, rng = self.search, self.subspace.whitened, np.random.default_rng([*movers, turn])
        chart, counts = search.chart.copy(), np.array([len(user.fit.paths) for user in users])
        chart["spreads"] = any(user.fit.spreads for user in users)
        copies = np.ones_like(counts)
        copies[movers] = min(max(_PLACES // max(counts[movers].sum(), 1), 3), 8)
        centres = np.concatenate([self._places(user.fit) for user in users])
        theta = _sparse.strewn(chart[0], centres, np.repeat(copies, counts), rng)
        directions, powers = _sparse.sparsest(
            rows,
            _sparse.steering_at(chart, search.elements, self.elements, theta)[: rows.shape[1]],
            self._scattered(users, movers, turn, rng),
            movers,
            firmness(self.subspace),
            max(min(user.fit.level for user in users), 1.0),
        )
        vectors, trial = directions @ rows, [*users]
        for k in movers:
            target, rest = vectors[k : k + 1], np.delete(vectors, k, axis=0)
            most = int(rng.integers(max(counts[k] * 3 // 5, 1), counts[k] + 3))
            peaks = _sparse.peaks(chart[0], theta, powers[k], most)
            seeds = np.zeros(len(peaks), PATH)
            seeds["theta"] = peaks
            start = replace(users[k].fit, paths=seeds, chart=search.chart)
            fit = self._pursue(target, rest * _TIGHT, _resumed(start, _ROUGH * _power(target)))
            if not turn:
                fit = min(fit, self._pursue(target, rest * _TIGHT), key=lambda each: each.surprise)
            trial[k] = self.candidate(self._pursue(target, rest * self._leeway, fit))
        return trial

    def _places(self, fit: UserFit) -> np.ndarray:
        """Its paths' coordinates in the search's own chart."""
        search, theta = self.search, fit.paths["theta"]
        return theta if fit.chart is search.chart else search.coordinates(search.points_of(theta, fit.chart))

    def _scattered(
        self, users: list[Candidate], movers: list[int], turn: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The directions, with the movers' made orthogonal to all others; after turn 0, partly at random."""
        directions = np.array([user.direction for user in users])
        held = np.delete(directions, movers, axis=0)
        free = np.linalg.svd(held)[2][len(held) :] if len(held) else np.eye(len(users))
        within = directions[movers] @ free.conj().T
        left, _, right = np.linalg.svd(within + 0.7 * (turn % 2) * _gaussian(rng, *within.shape))
        directions[movers] = left @ right @ free
        directions[movers] += self._leeway * bool(turn) * _gaussian(rng, len(movers), len(users))
        return directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300)

    def moved(self, users: list[Candidate], movers: list[int], steps: np.ndarray) -> list[Candidate]:
        """With the movers' directions changed by `steps`, and their paths following."""
        trial, rows = [*users], self.subspace.whitened
        for k, step in zip(movers, steps, strict=True):
            direction = users[k].direction + step
            target = direction[None] @ rows / np.linalg.norm(direction)
            start = _resumed(users[k].fit, max(_NEAR * _power(target), 4 * users[k].fit.level))
            trial[k] = self.candidate(self._pursue(target, rows[:0], start))
        return trial

    def evened(self, users: list[Candidate], weak: int) -> list[Candidate] | None:
        """Two users in nearly one place can pass for their sum and their difference, which is weak.

        From the even mixtures of this user and another, if that one's paths can follow.
        """
        lowest, found = _SOFT * 2 * firmness(self.subspace), None
        for k, user in enumerate(users):
            if user.energy > _UNEVEN * users[weak].energy:
                x = user.turns.conj() @ users[weak].direction
                plane = np.array([x.real, -x.imag])
                values, phases = np.linalg.eigh(plane @ user.hessian @ plane.T)
                if values[0] < lowest:
                    lowest, found = values[0], (k, complex(*phases[:, 0]) * users[weak].direction)
        if not found:
            return None
        k, step = found
        return self.moved([*users[:weak], users[k], *users[weak + 1 :]], [k, weak], np.array([step, -step]))

    def simpler(self, users: list[Candidate], k: int) -> list[Candidate]:
        """With one path fewer, which the search's own evidence may have spoken against."""
        fit, vectors = users[k].fit, self._apart(users, k)
        target, rest = vectors[k : k + 1], np.delete(vectors, k, axis=0) * self._leeway
        kept = np.delete(fit.paths, np.argmin(np.abs(fit.paths["gain"])))
        start = _resumed(replace(fit, paths=kept), _ROUGH * _power(target))
        found = self._pursue(target, rest, start, len(kept))
        return [*users[:k], self.candidate(found), *users[k + 1 :]]

    def alone(self, users: list[Candidate], k: int, turn: int) -> list[Candidate]:
        """One user, from the direction whose symbols are unlike all others'."""
        own, rng, vectors = users[k], np.random.default_rng([k, turn]), self._apart(users, k)
        target, rest = vectors[k : k + 1], np.delete(vectors, k, axis=0) * self._leeway
        level, shared, others = _power(target), shared_paths(users)[k], users[:k] + users[k + 1 :]

        def some(paths: np.ndarray) -> UserFit | None:
            return _resumed(replace(own.fit, paths=own.fit.paths[paths]), level) if paths.any() else None

        start = some(~shared)
        if turn:  # begin with a mixture that is all but fixed
            trusted = own.steering[:, ~shared | (own.weakness < 1)]
            mixture = (
                _gaussian(rng, 1, len(rest)) * 1.2
                if turn % 4 == 0
                else _cancelling(target, rest, trusted, others, rng)
            )
            guess = target + mixture @ rest
            if turn % 4 == 3:  # noise sends the greedy search another way
                guess += _gaussian(rng, 1, guess.size) * 0.03 * math.sqrt(level)
            start = some(rng.random(len(shared)) < 0.6) if turn % 4 == 2 else None
            start = self._pursue(guess, rest * (0.04 if turn % 4 in (1, 2) else 0.1), start, len(shared) + 1)
            start.level = level
        return [*users[:k], self.candidate(self._pursue(target, rest, start)), *users[k + 1 :]]

    def _apart(self, users: list[Candidate], k: int) -> np.ndarray:
        """(K, N) the users' rows, but that k's has symbols orthogonal to all others'."""
        return _demix.decorrelated(np.array([user.direction for user in users]), k) @ self.subspace.whitened


def _resumed(fit: UserFit, level: float) -> UserFit:
    """As a start whose paths may leave a residual of this power."""
    return replace(fit, level=level, past=False)


def _power(target: np.ndarray) -> float:
    return np.vdot(target, target).real / target.size


def _gaussian(rng: np.random.Generator, rows: int, size: int) -> np.ndarray:
    return rng.standard_normal((rows, 2 * size)).view(complex) * math.sqrt(0.5)


def _cancelling(
    target: np.ndarray, rest: np.ndarray, own: np.ndarray, others: list[Candidate], rng: np.random.Generator
) -> np.ndarray:
    """The gains of `rest` that take one path of each other user, drawn by clearness, out of the target."""
    steering = np.hstack([*(user.steering for user in others), own])
    inverse = np.linalg.inv(steering.conj().T @ steering + 1e-3 * np.eye(steering.shape[1]))
    gains = (
        inverse @ steering.conj().T @ np.vstack([target, rest]).T / np.sqrt(inverse.diagonal().real)[:, None]
    )
    picks, first = [], 0
    for j, user in enumerate(others, 1):
        if count := len(user.weakness):
            powers = np.abs(gains[first : first + count, [0, j]].T) ** 2 + 1e-100
            odds = np.log(powers[1]) - 0.5 * powers[0] / powers[1]
            picks.append(first + int(np.argmax(odds + rng.gumbel(size=count))))
        first += count
    return -np.linalg.lstsq(gains[picks, 1:], gains[picks, 0], rcond=None)[0]
