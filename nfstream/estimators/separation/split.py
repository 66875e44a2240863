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
_TEMPERATURE = 1.5  # of the rivals' weights: each stands for many that the search did not meet

# The log odds of a mixture, by logistic regression on simulated frames of 2 to 4 users with 2 to 10 paths.
_SIGNS, _UNLIKELY = np.array([3.5, 0.5, 0.5, 0.5, 0.21, 0.4]), 3.3
_STARTS, _PATIENCE = 4.0, 32  # new starts for each unit of those odds above `_UNLIKELY`, and at most
_EFFORT, _DENSE, _LEAST = 160, 17, 16  # new starts in a frame; fewer beyond so many paths, down to so many
_GRAVE, _PAIRED = 18, 3  # where several users have earned so many, they are mixed: so many times as many
_SUSPECT, _RESERVE = 20, 24  # users that have earned so many may take so many beyond the frame's
_MIXED = 50.0  # one that still looks so at the end errs on average by about so many times its fit's NMSE
_CYCLE, _THOROUGH = 3, 2  # one in so many starts is by sparse learning, and counts as so many for each user

_TANGLED = 8  # the most users that are turned together
_OPEN = 0.5  # a user is among them if its paths leave this share of its own NMSE open
_STEPS, _PROMISING = 6, 0.05  # of that turning, and the nats that one must promise
_WIDE, _SLOPES = 0.03, (0.2, -0.2, 0.45, -0.45, 0.8, -0.8)  # a turn as uncertain as this is tried at these


class Split:
    def __init__(self, restarts: Restarts, fits: list[UserFit]) -> None:
        self.restarts, self.users = restarts, [restarts.candidate(fit) for fit in fits]
        self.cost = _together.cost(self.users)
        self.met = [(self.cost, self.users)]  # every split that was tried
        self._suspects = np.zeros(len(fits), bool)

    def improved(self) -> list[UserFit]:
        """The best users found from new starts, `settled`."""
        self._even()
        self._search()
        for k, user in enumerate(self.users):
            if len(user.fit.paths) > 1 and user.leak > _OPEN * user.fit.nmse:
                self._offer(self.restarts.simpler(self.users, k))
        return self.settled()

    def settled(self) -> list[UserFit]:
        """The users at the optimum nearby, with the doubt of the split in their NMSE."""
        self._even()
        leaks = np.array([user.leak for user in self.users])
        shares = leaks / [user.fit.nmse for user in self.users]
        if movers := [k for k in np.argsort(-shares)[:_TANGLED].tolist() if shares[k] > _OPEN]:
            leaks[movers] = self._turn(movers).leaks
        return [
            replace(user.fit, nmse=self._error(k, leaks[k])) if len(user.fit.paths) else user.fit
            for k, user in enumerate(self.users)
        ]

    def _offer(self, trial: list[Candidate]) -> bool:
        """Keep the trial if it is better, and say whether it was."""
        cost = _together.cost(trial)
        self.met.append((cost, trial))
        if better := cost < self.cost:
            self.cost, self.users = cost, trial
        return better

    def _even(self) -> None:
        if trial := self.restarts.evened(self.users, int(np.argmin([user.energy for user in self.users]))):
            self._offer(trial)

    def _search(self) -> None:
        tried, failed = np.zeros((2, len(self.users)), int)
        patience, paths = self._patience(), sum(len(user.fit.paths) for user in self.users)
        effort = max(int(_EFFORT * min(_DENSE / max(paths, 1), 1) ** 3), _LEAST)
        while effort > -_RESERVE:
            wanted = patience if effort > 0 else patience * (patience > _SUSPECT)
            k = int(np.argmax(wanted / (failed + 1)))
            if not wanted[k] >= failed[k] + 1:
                break
            before, (cycles, turn) = self.cost, divmod(int(tried[k]), _CYCLE)
            if not self.restarts.can_learn(self.users):
                movers, spent = [k], 1
                self._quickly(k, int(tried[k]))
            elif turn:
                movers, spent = [k], 1
                self._quickly(k, int(tried[k]) - cycles - 1)
            else:
                doubted = (wanted >= max(0.3 * wanted[k], 1)) | (_together.excess(self.users)[k] > CHANCE)
                movers, spent = np.flatnonzero(doubted).tolist(), _THOROUGH
                self._thoroughly(movers, cycles)
            tried[movers] += tried[movers] % _CYCLE == turn
            failed[movers] += spent
            effort -= spent * len(movers)
            if self.cost < before - 5:
                failed[k] //= 2
            if self.cost < before:
                patience = self._patience()
        self._suspects = patience > _SUSPECT

    def _thoroughly(self, movers: list[int], turn: int) -> None:
        """Fit the movers anew, and keep the best of the old and the new."""
        old, new = self.users, self.restarts.learned(self.users, movers, turn)
        others = old if self._offer(new) else new
        for k in movers if len(movers) > 1 else []:  # they may have changed places
            slot = np.argmax([abs(np.vdot(others[k].direction, user.direction)) for user in self.users])
            self._offer(self._with(int(slot), others[k]))

    def _quickly(self, k: int, turn: int) -> None:
        """Fit k anew, and with it any user whose symbols are then too like its own."""
        old, trial = self.users[k], self.restarts.alone(self.users, k, turn)
        self._offer(trial)
        excess = _together.excess(trial)[k]
        if excess.max() > CHANCE and trial[k].surprise < old.surprise - 1:
            self._offer(self.restarts.alone(trial, int(excess.argmax()), 1))

    def _with(self, k: int, user: Candidate) -> list[Candidate]:
        return [*self.users[:k], user, *self.users[k + 1 :]]

    def _patience(self) -> np.ndarray:
        """For each user, how many new starts may fail."""
        users, excess = self.users, _together.excess(self.users).max(axis=1)
        usual = max(min(user.fit.level for user in users) / 1.5, 1.0)  # a misfit of all is not the split's
        fewest, signs = min(len(user.fit.paths) for user in users), []
        for k, (user, shared) in enumerate(zip(users, shared_paths(users), strict=True)):
            spare = max(len(user.steering) - len(users) + 1 - 2 * len(shared), 1)
            opening = user.leak / user.fit.nmse if len(shared) else 1.0
            misfit = math.log(max(user.fit.level / usual, 1.0)) * math.sqrt(spare)
            signs.append(
                (
                    min(opening, 1.0),  # a mixture that the paths leave open
                    math.log1p(opening),
                    min(misfit, 8.0),
                    min(user.weakness @ shared, 6.0),  # weak paths in others' places
                    min(excess[k], 20.0),  # correlated symbols
                    min(len(shared) - fewest, 4),  # more paths than another user
                )
            )
        starts = np.minimum(_STARTS * (signs @ _SIGNS - _UNLIKELY), _PATIENCE)
        grave = starts > _GRAVE
        return np.where(grave, _PAIRED * starts, starts) if np.count_nonzero(grave) > 1 else starts

    def _turn(self, movers: list[int]) -> _together.Posterior:
        """Go to the optimum. Users in nearly one place lie in a long valley, which may hold several."""
        belief = self._descend(movers)
        for _ in range(2):
            centre, before, width = self.users, self.cost, np.linalg.norm(belief.widest, axis=1).max()
            for slope in _SLOPES if width > _WIDE else ():
                self._offer(self.restarts.moved(centre, movers, slope / width * belief.widest))
            if self.users is not centre:
                belief = self._descend(movers)
            if not self.cost < before - 2:
                break
        return belief

    def _descend(self, movers: list[int]) -> _together.Posterior:
        stride, belief = 1.0, _together.posterior(self.users, movers)
        for _ in range(_STEPS):
            if not stride * belief.promise > _PROMISING:
                break
            if self._offer(self.restarts.moved(self.users, movers, stride * belief.steps)):
                belief = _together.posterior(self.users, movers)
            else:
                stride /= 3
        return belief

    def _error(self, k: int, leak: float) -> float:
        """The user's NMSE: its fit's own, and what its paths leave open or else its rivals' distance."""
        own = self.users[k]
        costs: dict[Candidate, float] = {}
        for cost, users in self.met:
            rival = own if own in users else min(users, key=own.distance)
            costs[rival] = min(cost, costs.get(rival, math.inf))
        total = apart = 0.0
        for rival, cost in costs.items():
            if rival is not own and (distance := own.distance(rival)) > 2 * own.fit.nmse:
                cost = min(cost, _together.cost(self._with(k, rival)))
                weight = math.exp(min(self.cost - cost, 0) / _TEMPERATURE)
                total, apart = total + weight, apart + weight * distance
            else:
                total += 1
        doubt = max(leak, apart / total, self._suspects[k] * _MIXED * own.fit.nmse)
        return float(min(own.fit.nmse + doubt, 1.0))
