"""A response over frequency that all paths share: a transducer's pulse, or a receiver's filter.

It is a polynomial of the order that the data support. Its phase is taken off the target, and its size joins
the subcarriers' weights, so that the kernels fit each echo as one path.
"""

import math
from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple

import numpy as np

from nfstream.estimators.search.delays import Delays
from nfstream.estimators.search.search import Problem
from nfstream.estimators.search.userfit import UserFit

_MOST_TERMS = 20
_LAGS = np.linspace(-6, 6, 97)  # in resolved delays, among which the pulse's peak is sought


class Response(NamedTuple):
    values: np.ndarray  # (M,) in rising order of frequency; the pulse's peak is real, and at delay 0
    cost: float  # in nats, of its terms


@dataclass(slots=True)
class ShapedFit(UserFit):
    """Its paths are to be multiplied by the response."""

    response: Response | None = None
    remark: ClassVar = (
        "the paths share a response over frequency, such as a pulse's or a filter's: it is fitted with them "
        "and is in the channel, and delays are to the pulse's peak"
    )

    @classmethod
    def of(cls, fit: UserFit, response: Response) -> "ShapedFit":
        return cls(**{each.name: getattr(fit, each.name) for each in fields(UserFit)}, response=response)


def shaped(plain: Problem, response: Response | None, delays: Delays) -> Problem:
    if response is None:
        return plain
    assert plain.band
    size = np.abs(response.values)
    return plain._replace(
        target=plain.target * (response.values.conj() / size)[:, None],
        band=delays.band(plain.band.weights * size),
    )


def refitted(plain: Problem, old: Response | None, fit: UserFit, delays: Delays) -> tuple[Response, float]:
    """The likeliest response for a fit made under the `old` one, and the delay that its paths gain."""
    assert plain.band and fit.residual is not None
    target, offsets = plain.target[0], delays.offsets
    values = np.ones(len(target)) if old is None else old.values
    left = fit.residual[0, ..., : target.shape[1]]
    paths = (target - (values / np.abs(values))[:, None] * (left[:, 0] + 1j * left[:, 1])) / values[:, None]
    paths *= plain.weight[: target.shape[1]] != 0
    sizes = np.linalg.norm(paths, axis=1) + 1e-300
    seen = np.einsum("mn,mn->m", paths.conj(), target) / sizes

    terms = np.polynomial.legendre.legvander(
        offsets / offsets[-1], max(min(len(seen) // 3, _MOST_TERMS), 2) - 1
    )
    basis = np.linalg.qr(terms * sizes[:, None]).Q
    parts = basis.T @ seen
    unexplained = np.square(np.abs(seen - basis @ parts)).sum() / (len(seen) - len(parts))
    level = max(fit.level, unexplained)
    each = 1 + math.log1p(np.vdot(seen, seen).real / level / len(parts))
    count = 1 + int(np.argmax(np.cumsum(np.abs(parts) ** 2 / level - each)))
    values = terms[:, :count] @ np.linalg.lstsq(terms[:, :count] * sizes[:, None], seen, rcond=None)[0]

    lags = _LAGS * delays.resolution
    heights = np.abs(np.exp(1j * np.outer(lags, offsets)) @ values)
    top = int(np.clip(heights.argmax(), 1, len(lags) - 2))
    before, at, after = heights[top - 1 : top + 2]
    lag = lags[top] + (lags[1] - lags[0]) * np.clip((after - before) / (4 * at - 2 * (before + after)), -1, 1)
    values = values * np.exp(1j * offsets * lag)
    values *= np.exp(-1j * np.angle(values.sum())) / math.sqrt(
        np.mean(np.abs(values * plain.band.weights) ** 2)
    )
    return Response(np.where(np.abs(values) > 1e-6, values, 1e-6), each * (count - 1)), float(lag)
