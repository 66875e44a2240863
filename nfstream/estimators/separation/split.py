"""With no sectors: a local search for the split of the subspace into users that has the most evidence.

The path search can settle on a mixture of users. A user that shows signs of that is fitted again from other
starts: the more signs, the more starts. Users whose paths leave a mixture open are then turned together.
"""

import math
from dataclasses import replace

import numpy as np

from nfstream.estimators.search.search import UserFit
from nfstream.estimators.separation import together as _together
from nfstream.estimators.separation.candidate import Candidate
from nfstream.estimators.separation.restarts import Restarts, shared_paths

CHANCE = 8.0  # L times a squared correlation of independent symbols passes this once in 3,000 frames

class T:
    cycle, phase, share, weight, effort, least, unl, starts, pat, temp, open, rounds, turned = 3, 0, 0.3, 2, 64, 24, 2.6, 3.0, 32, 1.5, 1.0, 6, 1
    signs = (3.0, 0.8, 0.4, 0.23)
    log = None
_DENSE = 17
_TANGLED = 8  # the most users that are turned together


class Split:
    def __init__(self, restarts: Restarts, fits: list[UserFit]) -> None:
        self.restarts, self.users = restarts, [restarts.candidate(fit) for fit in fits]
        self.cost = _together.cost(self.users)
        self.met = [(self.cost, self.users)]  # every split that was tried

    def improved(self) -> list[UserFit]:
        """The best users found, with the doubt of the split in their NMSE."""
        self._search()
        leaks = self._settle()
        return [
            replace(user.fit, nmse=self._error(k, leaks[k])) if len(user.fit.paths) else user.fit
            for k, user in enumerate(self.users)
        ]

    def _offer(self, trial: list[Candidate]) -> float:
        """Keep the trial if it is better, and return its cost."""
        cost = _together.cost(trial)
        self.met.append((cost, trial))
        if cost < self.cost:
            self.cost, self.users = cost, trial
        return cost

    def _search(self) -> None:
        tried, failed = np.zeros((2, len(self.users)), int)
        patience, paths = self._patience(), sum(len(user.fit.paths) for user in self.users)
        effort = max(int(T.effort * min(_DENSE / max(paths, 1), 1) ** 2), T.least) if paths else 0
        while effort > 0:
            k = int(np.argmax(patience / (failed + 1)))
            if patience[k] < failed[k] + 1:
                break
            before, (rounds, turn) = self.cost, divmod(int(tried[k]), T.cycle)
            if turn != T.phase:
                movers, spent = [k], 1
                self._quickly(k, rounds * (T.cycle - 1) + turn - (turn > T.phase), patience)
            else:
                doubted = patience >= max(T.share * patience[k], 1)
                movers, spent = np.flatnonzero(doubted | (_together.excess(self.users)[k] > CHANCE)).tolist(), T.weight
                self._thoroughly(movers, rounds)
            tried[movers] += tried[movers] % T.cycle == turn
            failed[movers] += spent
            effort -= spent * len(movers)
            if self.cost < before - 5:
                failed[k] //= 2
            if self.cost < before:
                patience = self._patience()

    def _thoroughly(self, movers: list[int], turn: int) -> None:
        """Fit the movers anew, and keep the best of the old and the new."""
        old, new = self.users, self.restarts.learned(self.users, movers, turn)
        self._offer(new)
        if len(movers) > 1:
            others = old if self.users is new else new
            for k in movers:
                self._offer(_with(self.users, others[k]))

    def _quickly(self, k: int, turn: int, patience: np.ndarray) -> None:
        """Fit k anew, and with it any user whose symbols are then too like its own."""
        users, restarts = self.users, self.restarts
        partners = np.flatnonzero((patience > T.pat / 3) & (np.arange(len(users)) != k))[: 99 * T.turned]
        if turn % 2 and len(partners):
            self._offer(restarts.turned(users, k, int(partners[turn // 2 % len(partners)]), turn))
            return
        trial = restarts.alone(users, k, turn // 2 if len(partners) else turn)
        if trial[k].fit.surprise > users[k].fit.surprise + 40:
            return
        self._offer(trial)
        excess = _together.excess(trial)[k]
        if excess.max() > CHANCE and trial[k].fit.surprise < users[k].fit.surprise - 1:
            self._offer(restarts.alone(trial, int(excess.argmax()), 1))

    def _signs(self) -> np.ndarray:
        users, excess = self.users, _together.excess(self.users).max(axis=1)
        usual = max(min(user.fit.level for user in users) / 1.5, 1.0)  # a misfit of all is not the split's
        signs = []
        for k, (user, shared) in enumerate(zip(users, shared_paths(users), strict=True)):
            spare = max(len(user.steering) - len(users) + 1 - 2 * len(shared), 1)
            signs.append((
                math.log1p(2 * user.leak / user.fit.nmse) if len(shared) else 2.0,
                min(math.log(max(user.fit.level / usual, 1.0)) * math.sqrt(spare), 8.0),
                user.weakness @ shared,
                min(excess[k], 20.0),
            ))
        return np.array(signs)

    def _patience(self) -> np.ndarray:
        """For each user, how many new starts may fail."""
        if T.log is not None:
            T.log.append(self.users)
        return np.minimum(T.starts * (self._signs() @ T.signs - T.unl), T.pat)

    def _settle(self) -> np.ndarray:
        """Turn the users whose paths leave much open towards the optimum. Returns the NMSE that each leaves."""
        leaks = np.array([user.leak for user in self.users])
        shares = leaks / [user.fit.nmse for user in self.users]
        movers = [k for k in np.argsort(-shares)[:_TANGLED].tolist() if shares[k] > T.open]
        if not movers:
            return leaks
        stride = 1.0
        steps, leaks[movers], promise = _together.posterior(self.users, movers)
        for _ in range(T.rounds):
            if not stride * promise > 0.05:
                break
            trial = self.restarts.moved(self.users, movers, stride * steps)
            self._offer(trial)
            if self.users is trial:
                steps, leaks[movers], promise = _together.posterior(self.users, movers)
            else:
                stride /= 3
        return leaks

    def _error(self, k: int, leak: float) -> float:
        """The user's NMSE: its fit's own, what its paths leave open, and its rivals' distance."""
        own, costs = self.users[k], {}
        for cost, users in self.met:
            rival = min(users, key=own.distance)
            costs[rival] = min(cost, costs.get(rival, math.inf))
        total = apart = 0.0
        for rival, cost in costs.items():
            if (distance := own.distance(rival)) > 2 * own.fit.nmse:
                cost = min(cost, _together.cost(_with(self.users, rival)))
                weight = math.exp(min(self.cost - cost, 0) / T.temp)
                total, apart = total + weight, apart + weight * distance
            else:
                total += 1
        return float(min(own.fit.nmse + max(leak, apart / total), 1.0))


def _with(users: list[Candidate], new: Candidate) -> list[Candidate]:
    """The users with the new one in place of the one whose symbols are most like its own."""
    k = np.argmax([abs(np.vdot(new.direction, user.direction)) for user in users])
    return [*users[:k], new, *users[k + 1 :]]
