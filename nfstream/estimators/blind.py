"""The part that all estimators from a covariance share."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.estimators.base import Estimator
from nfstream.estimators.observed.band import BandSubspace, from_band
from nfstream.estimators.observed.count import FALSE_USER
from nfstream.estimators.observed.eigen import DENSE
from nfstream.estimators.observed.frames import BadFrame
from nfstream.estimators.observed.noise import needs_all
from nfstream.estimators.observed.pilots import Pilots, from_pilots, pilot_inputs
from nfstream.estimators.observed.subspace import Subspace, covariance_input, from_covariance
from nfstream.estimators.result import Estimate
from nfstream.estimators.search.search import NO_PATHS, Search, UserFit
from nfstream.estimators.separation import grouping as _grouping
from nfstream.estimators.separation.coupled import faint_users, implied_snapshots
from nfstream.estimators.separation.demix import from_peaks

_FEW_SNAPSHOTS = 12  # up to which users of like power can hide each other's eigenvalues
_FEW_ELEMENTS = 16  # with fewer, and no known noise level, a channel cannot be told from noise, so it counts
_GAP = 5.0  # a source that is less than this much weaker than the last user pulls on its eigenvector


class BlindEstimator(Estimator):
    """Users come in the order of the sectors; with none, of the pilots or else of rising azimuth."""

    _blind = True
    _keeps_remainder = False  # with pilots, add back what the paths leave over beyond the noise
    _last_shared: UserFit | None = None  # a wideband frame's paths, before they were given to users

    def estimate(
        self,
        R: ArrayLike,
        snapshots: float,
        Y: ArrayLike | None = None,
        S: ArrayLike | None = None,
        *,
        independent: bool = False,
    ) -> Estimate:
        """Estimate from `R = Y Y^H / L`, which is (N, N) or for a wideband array (M, N, N), and its L.

        Snapshots and pilots are only for `gains="pilots"`. If L is known to count `independent` snapshots, a
        small array finds weaker users.
        """
        settings, users, blind = self.settings, self.settings.user_count, self.settings.gains == "blind"
        R = covariance_input(R, snapshots, self.array.elements, self._subcarriers)
        if type(independent) is not bool and not isinstance(independent, np.bool_):
            raise InputError(f"independent: expected True or False, not {independent!r:.60}")
        frame: Any = None if blind else pilot_inputs(Y, S, self.array.elements, users, self._subcarriers)
        users, snapshots, self.remarks = users if blind else frame[1].shape[-1], float(snapshots), []
        try:
            seen = None if blind else from_pilots(frame[0], frame[1], settings.noise_power)
            find = self._over_band if self._subcarriers else self._at_carrier
            subspace, fits = find(R, snapshots, users, independent)
        except BadFrame as fault:
            return self._invalid(str(fault), users or 1, snapshots, blind)

        noise_power, heard = subspace.noise_power, 0
        if not subspace.known and (levels := [fit.level for fit in fits if not math.isnan(fit.level)]):
            noise_power *= np.mean(levels)
        if not settings.sectors:
            fits.sort(key=UserFit.main_azimuth)
        self._last = fits
        for fit in fits:
            heard += len(fit.paths) > 0
        if users and heard < users:
            self._remark_on_fewer(users, subspace.snapshots)
        while len(fits) < (users or 1):
            fits = [*fits, self._nobody()]
        if subspace.scales is not None or self._subcarriers:
            fits = [
                replace(fit, channel=subspace.unweighted(fit.channel).reshape(fit.channel.shape))
                for fit in fits
            ]
        if seen:
            fits = self._with_pilots(fits, seen)
        if self._subcarriers:
            fits = [_grouping.with_mean_gains(fit, fit.steering(self.array), blind) for fit in fits]
        if seen:
            return self._estimate(fits, seen.units, noise_power, snapshots, blind)
        unit = math.sqrt(subspace.noise_power / subspace.snapshots)  # for symbols of unit power
        return self._estimate(fits, [unit] * len(fits), noise_power, subspace.snapshots, blind)

    def _fit(self, R: np.ndarray, subspace: Subspace) -> list[UserFit]:
        raise NotImplementedError

    def _shared_paths(
        self, band: BandSubspace, search: Search, start: UserFit | None, others: Any
    ) -> UserFit:
        """The paths of all subcarriers' rows, into which the rows `others` may be mixed."""
        raise NotImplementedError

    def _by_user(self, band: BandSubspace, fits: list[UserFit]) -> list[UserFit]:
        return fits

    def _remark_on_fewer(self, users: int, snapshots: float) -> None:
        """In words that stay the same from frame to frame."""
        asked = (
            f"{'sectors' if self.settings.sectors else 'users'}: {users} {'was' if users == 1 else 'were'}"
        )
        if snapshots < users and not self._subcarriers:
            self.remarks.append(f"{asked} asked for, but so few snapshots hold at most {snapshots:.0f}")
        else:
            fewer = "none stands" if users == 1 else "fewer independent signals stand"
            self.remarks.append(f"{asked} asked for, but {fewer} out of the noise")

    def _at_carrier(
        self, R: np.ndarray, snapshots: float, users: int | None, independent: bool
    ) -> tuple[Any, list[UserFit]]:
        subspace, heard = self._counted(R, snapshots, users, independent)
        if users and (implied := self._understated(R, subspace, heard)) > 1.7 * snapshots:
            subspace, heard = self._counted(R, snapshots := implied, users, False)
        self._shown = subspace.basis
        if subspace.weights is not None:
            self._shown = np.linalg.qr(subspace.levelled(subspace.basis).T)[0].T
        if heard and not (self._paper or self.settings.sectors):
            if subspace.gap < _GAP:
                self.remarks.append(f"users: {users} asked for, but there are more; the strongest are given")
            if _FEW_ELEMENTS <= len(R) <= DENSE and (
                faint := faint_users(R, subspace, self._searches[0], users)
            ):
                return faint
            if subspace.gap < _GAP and len(R) <= DENSE:  # the leading eigenvectors are mixtures of them all
                band, fits = self._over_band(R[None], snapshots, users, independent)
                self._shown = self._shown[0]
                return band, [replace(fit, channel=fit.channel[0]) for fit in fits]
        if self._paper and users:
            return subspace, self._fit(R, subspace)
        if not heard:
            return subspace, []
        if heard == len(subspace.basis):
            return subspace, self._fit(R, subspace)
        # A user that was asked for but does not stand out gets no paths, and a channel that may be noise.
        if self.settings.sectors:
            fits = self._fit(R, subspace)
            for user in np.argsort([np.linalg.norm(fit.channel) for fit in fits])[:-heard]:
                fits[user] = _unheard(fits[user].channel)
            return subspace, fits
        return subspace, self._fit(R, subspace.first(heard)) + list(map(_unheard, subspace.whitened[heard:]))

    def _understated(self, R: np.ndarray, subspace: Subspace, heard: int) -> float:
        """Where users that were asked for are unheard, the snapshots that the eigenvalues imply."""
        if self._paper or heard == len(subspace.basis) or not _FEW_ELEMENTS <= self.array.elements <= DENSE:
            return 0.0
        return implied_snapshots(R, len(subspace.basis))

    def _counted(
        self, R: np.ndarray, snapshots: float, users: int | None, independent: bool
    ) -> tuple[Subspace, int]:
        """The subspace, and how many of its rows are users: by their eigenvalues, or else by their paths."""

        def of(count: int | None) -> Subspace:
            return from_covariance(R, snapshots, count, self.settings.noise_power, self._paper, independent)

        subspace = of(users)
        if subspace.heard == users:
            return subspace, len(subspace.basis)
        heard, elements = min(subspace.heard, len(subspace.basis)), self.array.elements
        if self._paper:
            return subspace, heard if subspace.known else len(subspace.basis)
        if not users and subspace.rival > heard:
            wider = of(subspace.rival)
            joint = from_peaks(wider, self._searches[0], self._elements(wider.weights))
            if len(joint.paths) == wider.heard and needs_all(R, snapshots, joint.steering(self.array)):
                return wider, wider.heard
        most = min(users or elements - 1, math.ceil(snapshots - 0.01))
        if snapshots < len(subspace.basis) + 0.5 and (users or elements < _FEW_ELEMENTS):
            return subspace, min(most, len(subspace.basis))
        if users or subspace.snapshots <= _FEW_SNAPSHOTS or subspace.snapshots < min(snapshots, 2 * elements):
            wider = subspace
            while heard < most:
                wider = wider if heard < len(wider.basis) else of(heard + 1)
                if not self._holds_paths(wider, heard):
                    break
                subspace, heard = wider, heard + 1
        return subspace, heard

    def _holds_paths(self, subspace: Subspace, row: int) -> bool:
        """Whether paths explain more of an eigenvector than of noise's, which points anywhere at random."""
        elements, target = self._elements(subspace.weights), 1e5 * subspace.basis[row : row + 1]
        size = np.count_nonzero(elements)
        for search in self._searches:
            fit = search.pursue(elements, target, self._most, False)
            place = math.log(search.cells) + search.free / 2 * math.log(math.log(search.cells) + FALSE_USER)
            count = len(fit.paths)
            needed = FALSE_USER + math.log(len(self._searches)) + count * place + 2 * (count - 1)
            if -(size - count * (1 + search.free / 2)) * math.log(max(1 - fit.explained, 1e-300)) > needed:
                return True
        return False

    def _over_band(
        self, R: np.ndarray, snapshots: float, users: int | None, independent: bool
    ) -> tuple[BandSubspace, list[UserFit]]:
        """Unknown symbols hide the delays, but all subcarriers share the places."""
        band = from_band(R, snapshots, users, self.settings.noise_power, independent)
        rows = np.arange(band.basis.shape[1]) < np.maximum(band.ranks, 1)[:, None]
        self._shown, search = band.basis * rows[:, :, None], self._searches[0]
        if len(self._searches) > 1:
            return band, self._in_sectors(band)
        start = replace(self._last_shared, past=True) if self.settings.track and self._last_shared else None
        self._last_shared = joint = self._shared_paths(band, search, start, None)
        if not len(joint.paths):
            return band, []
        clear = _grouping.clear_paths(band, joint, search, bool(users))
        groups = _grouping.groups(R, band, band.steering(joint, self.array), clear, users)
        fits = _grouping.by_groups(band, joint, search, groups, self._most)
        return band, self._by_user(band, fits) if fits else []

    def _in_sectors(self, band: BandSubspace) -> list[UserFit]:
        """Each sector's paths in turn, with those found so far in the others free to take any gain."""
        found: dict[int, UserFit] = {}
        free = 10 * band.strength.max() / math.sqrt(self.array.elements)
        for _ in range(3):
            for user, search in enumerate(self._searches):
                others = [band.steering(fit, self.array) for k, fit in found.items() if k != user]
                rows = free * np.concatenate(others, axis=2).transpose(0, 2, 1).copy() if others else None
                start = replace(found[user], level=math.inf) if user in found else None
                found[user] = self._shared_paths(band, search, start, rows)
        joint = replace(found[user], paths=np.concatenate([fit.paths for fit in found.values()]))
        owners = np.repeat(list(found), [len(fit.paths) for fit in found.values()])
        clear = _grouping.clear_paths(band, joint, search, True) if len(owners) else owners > 0
        heard = np.unique(owners[clear])
        groups = [np.flatnonzero(owners == user) for user in heard]
        fits = [_unheard(np.zeros_like(band.basis[:, 0])) for _ in found]
        for user, fit in zip(
            heard, _grouping.by_groups(band, joint, search, groups, self._most), strict=True
        ):
            fits[user] = fit
        return self._by_user(band, fits) if len(heard) else []

    def _with_pilots(self, fits: list[UserFit], seen: Pilots) -> list[UserFit]:
        """The same paths, with gains fitted to the least-squares channels."""
        if not self.settings.sectors:
            from scipy.optimize import linear_sum_assignment

            found, given = (
                np.nan_to_num(rows).reshape(len(fits), -1, self.array.elements)
                for rows in (np.array([fit.channel for fit in fits]), seen.channels)
            )
            found, given = (
                rows / (np.linalg.norm(rows, axis=2)[..., None] + 1e-300) for rows in (found, given)
            )
            likeness = np.abs(np.einsum("kmn,jmn->kjm", given, found.conj())).sum(axis=2)
            fits = [fits[j] for j in linear_sum_assignment(-likeness)[1]]
        elements = self._elements(None if self._paper else seen.live)
        refitted = []
        for user, fit in enumerate(fits):
            channel = seen.whitened[user]
            energy = np.vdot(channel, channel).real + 1e-300
            if not len(fit.paths):
                kept = max(1 - channel.size / energy, 0.0) * self._keeps_remainder
                refitted.append(UserFit(NO_PATHS, kept * channel, math.nan, math.nan, math.nan))
                continue
            target = np.ascontiguousarray(channel[..., None, :])
            again = self._search(user).project(elements, target, fit.paths, seen.known, not self._paper)
            if self._keeps_remainder and not self._paper and again.misfit > 2:
                kept = 1 - 1 / again.misfit
                again.channel += kept * (channel - again.channel)
                again.nmse = min(again.nmse, channel.size / energy)
            refitted.append(again.placed_as(fit))
        return refitted


def _unheard(channel: np.ndarray) -> UserFit:
    return UserFit(NO_PATHS, channel, 1.0, math.nan, math.nan)
