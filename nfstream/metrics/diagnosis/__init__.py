"""Why a result may be wrong: each cause is tested on a few frames, and those that fit are named.

The faults of the samples come first. Each one that is found is mended for the tests that follow, so that
several show at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfstream.metrics.diagnosis import band, delays, geometry, pilots, signals, stream
from nfstream.metrics.diagnosis.case import Case, Finding, Fit, Sample, percent
from nfstream.wording import counted

__all__ = ["Case", "Diagnosis", "Finding", "Fit", "Sample", "diagnose"]

_MOST_CAUSES = 3
_TESTS = (
    pilots.subcarriers_as_users, stream.dc, delays.delays, pilots.timing, signals.signals, pilots.strangers,
    pilots.unheard, stream.drift, stream.counts, band.late_channels, band.delay_span,
)  # fmt: skip


class Diagnosis(NamedTuple):
    headline: str  # what is amiss with the fit; empty if the answer stands
    findings: list[Finding]


def diagnose(case: Case) -> Diagnosis:
    """A good fit has no headline, and no finding that is a fault."""
    now: Case | None = replace(case, samples=[each for each in case.samples if each.usable])
    found: list[Finding] = []
    with np.errstate(all="ignore"):
        try:
            for test in _TESTS:
                if now and now.samples and (result := test(now)):
                    found.append(result[0])
                    now = result[1]
            if now and case.method != "ls":
                found += geometry.findings(now)
        except (ArithmeticError, MemoryError, ValueError) as error:  # the results themselves must not be lost
            found.append(Finding("untested", f"Not all causes could be tested: {error}.", fault=case.fit.bad))
    faults = [each for each in found if each.fault][:_MOST_CAUSES]
    return Diagnosis(_headline(case) if faults else "", faults or found)


def _headline(case: Case) -> str:
    fit, signs = case.fit, []
    if not fit.users:
        return "no user was found, and the data show why"
    if fit.poor:
        signs.append(f"the paths explain {'only ' * fit.bad}{percent(fit.explained)} of the energy")
        signs += [f"what they leave is {fit.misfit:,.0f} times the noise"] if fit.misfit else []
    if case.crowded:
        signs.append(f"it takes {counted(fit.paths, 'path')} a user")
    return f"the model fits badly: {'; '.join(signs)}" if signs else "the result may be wrong, though it fits"
