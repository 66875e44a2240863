"""With no sectors: a local search for the split of the subspace into users that has the most evidence.

A split costs its users' surprise, plus what it takes for independent symbols to be as correlated as it makes
them. The path search can settle on a mixture of users. A user that shows signs of that is fitted again from
other starts: the more signs, the more starts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nfstream.estimators.observed.subspace import Subspace
from nfstream.estimators.search.search import UserFit
from nfstream.estimators.separation import demix as _demix
from nfstream.model.array import Array

LOOSE = 0.3  # the amplitude of other users that may be left in a first guess
CHANCE = 8.0  # L times a squared correlation of independent symbols passes this once in 3,000 frames
_CORRELATED = 15.0  # beyond this it costs less and less, since real symbols may be correlated
_SHARED = 0.85  # the overlap of steering vectors from which two paths are in one place
_TEMPERATURE = 4.0  # of the rivals' weights: each stands for many that the search did not meet

# The log odds of a mixture, by logistic regression on simulated frames of 2 to 4 users with 4 to 10 paths.
# The signs: a mixture that the paths leave open, misfit, weak paths in others' places, correlated symbols.
_SIGNS, _UNLIKELY = np.array([3.0, 0.8, 0.4, 0.23]), 2.6
_STARTS, _PATIENCE = 3.0, 32  # new starts for each unit of those odds above `_UNLIKELY`, and at most
_EFFORT, _DENSE = 64, 17  # new starts in a frame; fewer beyond this many paths, where most frames need them

Pursue = Callable[[np.ndarray, np.ndarray, UserFit | None, int | None], UserFit]
"""From a target (1, N), nuisance rows, a start, and the most paths."""


@dataclass(slots=True)
class _User:
    fit: UserFit
    direction: np.ndarray  # (K,) in the whitened subspace
    steering: np.ndarray  # (N, P) unit columns
    weakness: np.ndarray  # (P,) the log of the factor by which each path's power is below an even share
    energy: float
    outside: np.ndarray | None = None  # (K, K) Gram matrix of what the paths cannot take up of the subspace


class Split:
    def __init__(self, array: Array, subspace: Subspace, pursue: Pursue, fits: list[UserFit]) -> None:
        self.array, self.subspace, self.pursue = array, subspace, pursue
        self.users = [self._user(fit) for fit in fits]
        self.rivals: list[list[_User]] = [[user] for user in self.users]
        self._leeway = max(subspace.snapshots**-0.5, 0.05)  # the correlation of independent symbols

    def improved(self) -> list[UserFit]:
        """The best users found, with the doubt of the split in their NMSE."""
        tried, failed = np.zeros((2, len(self.users)), int)
        cost, patience = self._cost(self.users), self._patience()
        paths = sum(len(user.weakness) for user in self.users)
        for _ in range(max(int(_EFFORT * min(_DENSE / max(paths, 1), 1) ** 2), 8)):
            k = int(np.argmax(patience / (failed + 1)))
            if patience[k] < failed[k] + 1:
                break
            trial = self._attempt(k, int(tried[k]), patience)
            tried[k] += 1
            failed[k] += 1
            if (lower := self._cost(trial)) < cost:
                if lower < cost - 5:
                    failed[k] //= 2
                cost, self.users = lower, trial
                patience = self._patience()
        return [replace(user.fit, nmse=self._error(k, cost)) for k, user in enumerate(self.users)]

    def _user(self, fit: UserFit) -> _User:
        steering = self.subspace.weighted(fit.steering(self.array))
        lengths, energy = np.linalg.norm(steering, axis=0), np.vdot(fit.channel, fit.channel).real + 1e-300
        shares = (np.abs(fit.paths["gain"]) * lengths) ** 2 / energy * len(lengths)
        direction = _demix.symbol_directions(self.subspace, fit.channel[None])[0]
        return _User(fit, direction, steering / lengths, -np.log(np.clip(shares, 1e-6, 1)), energy)

    def _excess(self, users: list[_User]) -> np.ndarray:
        """(K, K) the snapshots times each squared correlation of symbols."""
        directions = np.array([user.direction for user in users])
        likeness = np.abs(directions @ directions.conj().T) ** 2
        np.fill_diagonal(likeness, 0)
        return -self.subspace.snapshots * np.log(np.maximum(1 - likeness, 1e-300))

    def _shared(self, users: list[_User]) -> list[np.ndarray]:
        """For each user, which of its paths lie in the place of another user's."""
        steering, ends = (
            np.hstack([user.steering for user in users]),
            np.cumsum([len(u.weakness) for u in users]),
        )
        owner = np.searchsorted(ends, np.arange(ends[-1]), side="right")
        close = (np.abs(steering.conj().T @ steering) > _SHARED) & (owner[:, None] != owner)
        return np.split(close.any(axis=1), ends[:-1])

    def _cost(self, users: list[_User]) -> float:
        excess, directions = self._excess(users), np.array([user.direction for user in users])
        paid = np.minimum(excess, _CORRELATED) + _CORRELATED * np.log(np.maximum(excess / _CORRELATED, 1))
        volume = max(abs(np.linalg.det(directions)) ** 2, 1e-30)
        merged = 200 * max(-math.log(volume) - 0.5 * len(users), 0)  # two users cannot be one
        leaks = sum(user.weakness @ shared for user, shared in zip(users, self._shared(users), strict=True))
        return float(sum(user.fit.surprise for user in users) + paid.sum() / 2 + merged + leaks)

    def _patience(self) -> np.ndarray:
        """For each user, how many new starts may fail."""
        users, excess = self.users, self._excess(self.users).max(axis=1)
        usual = max(min(user.fit.level for user in users) / 1.5, 1.0)  # a misfit of all is not the split's
        starts = np.empty(len(users))
        for k, (user, shared) in enumerate(zip(users, self._shared(users), strict=True)):
            spare = max(len(user.steering) - len(users) + 1 - 2 * len(shared), 1)
            signs = (
                math.log1p(self._open(k) / user.fit.nmse) if len(shared) else 2.0,
                min(math.log(max(user.fit.level / usual, 1.0)) * math.sqrt(spare), 8.0),
                user.weakness @ shared,
                min(excess[k], 20.0),
            )
            starts[k] = _STARTS * (_SIGNS @ signs - _UNLIKELY)
        return np.minimum(starts, _PATIENCE)

    def _attempt(self, k: int, turn: int, patience: np.ndarray) -> list[_User]:
        """The users with k fitted anew, and with it any whose symbols are then too like its own."""
        trial, doubted = [*self.users], patience > _PATIENCE / 3
        partners = np.flatnonzero(doubted & (np.arange(len(trial)) != k))
        if turn % 2 and len(partners):
            return self._turned(k, int(partners[turn // 2 % len(partners)]), turn)
        trial[k] = self._refit(trial, k, turn // 2 if len(partners) else turn)
        excess = self._excess(trial)[k]
        if excess.max() > CHANCE and trial[k].fit.surprise < self.users[k].fit.surprise - 1:
            other, both = int(excess.argmax()), [*trial]
            both[other] = self._refit(trial, other, 1)
            return min(trial, both, key=self._cost)
        return trial

    def _turned(self, k: int, other: int, turn: int) -> list[_User]:
        """Two users that both look wrong, from a random mixture of them."""
        trial, rng = [*self.users], np.random.default_rng([k, turn])
        directions = _demix.decorrelated(np.array([user.direction for user in trial]), k)
        vectors = directions @ self.subspace.whitened
        a, b = rng.standard_normal(4).view(complex)
        pair = np.array([[b, -a], [a.conjugate(), b.conjugate()]]) / math.hypot(abs(a), abs(b))
        vectors[[k, other]] = pair @ vectors[[k, other]]
        leeway = np.where(np.arange(len(trial)) == other, LOOSE, self._leeway)
        rest = np.delete(vectors * leeway[:, None], k, axis=0)
        trial[k] = self._user(self.pursue(vectors[k : k + 1], rest, None, None))
        trial[other] = self._refit(trial, other, 1)
        return trial

    def _refit(self, users: list[_User], k: int, turn: int) -> _User:
        """From the direction whose symbols are unlike all others'."""
        own, rng = users[k], np.random.default_rng([k, turn])
        directions = _demix.decorrelated(np.array([user.direction for user in users]), k)
        vectors = directions @ self.subspace.whitened
        target, rest = vectors[k : k + 1], np.delete(vectors, k, axis=0) * self._leeway
        level, shared = np.vdot(target, target).real / target.size, self._shared(users)[k]

        def some(paths: np.ndarray) -> UserFit | None:
            return replace(own.fit, paths=own.fit.paths[paths], level=level) if paths.any() else None

        def gaussian(size: int) -> np.ndarray:
            return rng.standard_normal((1, 2 * size)).view(complex) * math.sqrt(0.5)

        start = some(~shared)
        if turn:  # begin with a mixture that is all but fixed, since a free one draws the first paths astray
            others, trusted = users[:k] + users[k + 1 :], own.steering[:, ~shared | (own.weakness < 1)]
            mixture = (
                gaussian(len(rest)) * 1.2
                if turn % 4 == 0
                else _cancelling(target, rest, trusted, others, rng)
            )
            guess = target + mixture @ rest
            if turn % 4 == 3:  # noise sends the greedy search another way
                guess += gaussian(guess.size) * 0.03 * math.sqrt(level)
            start = some(rng.random(len(shared)) < 0.6) if turn % 4 == 2 else None
            start = self.pursue(guess, rest * (0.04 if turn % 4 in (1, 2) else 0.1), start, len(shared) + 1)
            start.level = level
        user = self._user(self.pursue(target, rest, start, None))
        self.rivals[k].append(user)
        return user

    def _open(self, k: int) -> float:
        """The NMSE from other users mixed in, which paths moved a little would explain as well."""
        own, whitened = self.users[k], self.subspace.whitened
        if own.outside is None:
            # Moving a path multiplies its steering vector by about a slope across the array.
            slopes = self.array.centred_m @ self.array.axes.T
            slopes = slopes[:, np.argsort(-slopes.var(axis=0))[: 1 if self.array.linear else 2]]
            span = np.hstack([own.steering, *(own.steering * slope[:, None] for slope in slopes.T)])
            inside = whitened @ np.linalg.qr(span)[0].conj()
            own.outside = whitened.conj() @ whitened.T - inside.conj() @ inside.T
        mixing = np.array([user.direction for user in self.users if user is not own])
        mixing /= math.sqrt(self.subspace.snapshots)
        rest = mixing @ whitened
        along = rest @ own.fit.channel.conj()
        seen = np.eye(len(rest)) + mixing.conj() @ own.outside @ mixing.T / max(own.fit.level, 1.0)
        harm = rest.conj() @ rest.T - np.outer(along.conj(), along) / own.energy
        return max(float(np.linalg.solve(seen, harm).trace().real / own.energy), 0.0)

    def _error(self, k: int, cost: float) -> float:
        """The user's NMSE: its fit's own, what its paths leave open, and its rivals' distance."""
        own = self.users[k]
        if not len(own.weakness):
            return own.fit.nmse
        total, apart = 1.0, 0.0
        for rival in self.rivals[k]:
            distance = 1 - abs(np.vdot(own.fit.channel, rival.fit.channel)) ** 2 / own.energy / rival.energy
            if distance > 2 * own.fit.nmse:
                trial = [rival if user is own else user for user in self.users]
                weight = math.exp(min(cost - self._cost(trial), 0) / _TEMPERATURE)
                total, apart = total + weight, apart + weight * distance
            elif rival is not own:
                total += 1
        return float(min(own.fit.nmse + self._open(k) / 2 + apart / total, 1.0))


def _cancelling(
    target: np.ndarray, rest: np.ndarray, own: np.ndarray, others: list[_User], rng: np.random.Generator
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
