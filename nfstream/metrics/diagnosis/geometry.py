"""What the trials of other readings show, in words."""

import math
from collections.abc import Iterator

import numpy as np

from nfstream.metrics.diagnosis.arrivals import arrivals
from nfstream.metrics.diagnosis.bench import Bench, Reading, Trial, enclosing
from nfstream.metrics.diagnosis.case import CALIBRATE, MAY_CALIBRATE, Case, Finding, percent, typed_box
from nfstream.metrics.diagnosis.fitter import MOST_PATHS
from nfstream.metrics.diagnosis.readings import Step, is_rich, search
from nfstream.metrics.diagnosis.remainder import unexplained
from nfstream.metrics.diagnosis.scales import other_units
from nfstream.wording import listed

_UNITS = {1e-3: "mm", 1e-2: "cm", 0.0254: "in"}
_HARMLESS_DEG, _HARMLESS_ELEMENTS = 15.0, 12  # so many elements average out such phase errors


def findings(case: Case) -> list[Finding]:
    """The changes of reading that the data call for, or else why the fit is as it is."""
    fit = case.fit
    if (fit.plain and not (fit.users and other_units(case))) or (seen := arrivals(case)) is None:
        return unexplained(case, None)
    bench = Bench(case, seen)
    rich = fit.paths > MOST_PATHS - 2 and not (fit.poor or case.crowded) and is_rich(bench)
    given, steps = search(bench, only_sign=rich)
    if case.blind and case.samples[0].H is not None and case.method != "music":
        given = None  # a blind estimate is made of its paths, so that they fit it shows nothing
    return [each for step in steps for each in _named(case, step)] or unexplained(case, given)


def _named(case: Case, step: Step) -> Iterator[Finding]:
    new, old, proof = step.after.reading, step.before.reading if step.before else Reading(), _proof(step)
    changes = {
        "sign": new.flipped > old.flipped,
        "region": new.wide > old.wide,
        "elevation": new.raised > old.raised,
    }
    causes = [cause for cause, changed in (changes | {step.after.cause: True}).items() if changed]
    for cause in causes:
        yield _WORDS[cause](case, step, proof if len(causes) == 1 else f"and the other change, {proof}")


def _sign(case: Case, step: Step, proof: str) -> Finding:
    sign = f"{-case.phase_sign:+d}"
    cures = f"With --phase-sign {sign}, {proof}.", f"With phase_sign = {sign} in [array], {proof}."
    return Finding("sign", "The phase sign is the other one.", *cures)


def _proof(step: Step) -> str:
    """Such as `one path explains 99% of the energy in place of 40%`, for the count that shows it best."""
    before, after = step.before, step.after
    most = after.best.points.shape[1]
    least = max(after.fits[0].points.shape[1], min(int(after.seen.columns.max()), most))
    count = max(
        range(least, most + 1),
        key=lambda n: ((before.left(n) if before else 1) + 0.03) / (after.left(n) + 0.03),
    )
    paths = "one path explains" if count == 1 else f"{count} paths explain"
    other = f" in place of {percent(1 - before.left(count))}" if before else ""
    return f"{paths} {percent(1 - after.left(count))} of the energy{other}"


def _places(trial: Trial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Range, azimuth and elevation of the strong paths, the strongest first."""
    paths = trial.best
    power = np.sum(np.abs(paths.gains) ** 2, axis=2)
    strong = np.count_nonzero(power >= 0.1 * power.max(axis=1, keepdims=True))
    return trial.fitter.region.places(paths.points.reshape(-1, 3)[np.argsort(-power, axis=None)[:strong]])


def _region(case: Case, step: Step, proof: str) -> Finding:
    settings, region, changes = case.settings, step.after.fitter.region, {}
    if settings.get("box"):
        ends = (np.array([region.low, region.high]).T + region.array.centre_m[:, None]).round(9).tolist()
        changes["box"] = typed_box(ends)
        where = ""
    else:
        ranges, azimuths, _ = _places(step.after)
        near, far = (settings.get("ranges") or (2 * case.array.aperture_m, math.inf))[:2]
        spans = settings.get("sectors") or [settings.get("azimuths") or (0, 360)]
        aside = ~np.any([(azimuths - span[0] + 1) % 360 <= span[1] - span[0] + 2 for span in spans], axis=0)
        apart = (ranges < 0.95 * near) | (ranges > 1.1 * far)
        apart &= not aside.any() or near < case.array.fraunhofer_m / 4  # else the ranges are mere noise
        if aside.any():
            changes["azimuths"] = f"{region.azimuths[0]:g}:{region.azimuths[1]:g}"
        if apart.any() or not changes:
            changes["ranges"] = f"{float(f'{min(near, 0.7 * ranges.min()):.2g}'):g}:inf"
        first = int((aside | apart).argmax())
        distance = f"{ranges[first]:.2g} m and " * bool(apart[first] and np.isfinite(ranges[first]))
        where = f", at about {distance}{azimuths[first]:.0f} degrees"
        if aside.any() and settings.get("sectors"):
            said = f"A source lies outside the region searched{where}: with all azimuths, {proof}."
            return Finding(
                "region", said, "Widen --sectors, or leave it out.", "Widen sectors, or leave it out."
            )
    options = " ".join(f"--{key}{'=' if value[0] == '-' else ' '}{value}" for key, value in changes.items())
    keys = " and ".join(f'{key} = "{value}"' for key, value in changes.items())
    said = f"A source lies outside the region searched{where}."
    return Finding("region", said, f"With {options}, {proof}.", f"With {keys}, {proof}.")


def _inside(case: Case, step: Step, proof: str) -> Finding:
    box = typed_box(enclosing(case.array))
    said = "A source lies outside the region searched, among the elements."
    return Finding("region", said, f"With --box={box}, {proof}.", f'With box = "{box}", {proof}.')


def _elevation(case: Case, step: Step, proof: str) -> Finding:
    rise, flat = float(_places(step.after)[2][0]), case.array.shape == "flat"
    span, same = "0:90" if flat else "-90:90", ""
    if flat and (any(each.cause == "scale" for each in step.rivals) or len(step.after.seen.X) == 1):
        size = math.cos(math.radians(rise))
        same = f" An array that is {size:.2f} times the stated size in wavelengths would look the same."
    where = "out of the plane of the array" if flat else "outside the region searched"
    return Finding(
        "elevation",
        f"A source lies {where}, at an elevation of about {rise:.0f} degrees.",
        f"With --elevations{' ' if flat else '='}{span}, {proof}.{same}",
        f'With elevations = "{span}", {proof}.{same}',
    )


def _scale(case: Case, step: Step, proof: str) -> Finding:
    scale, array = step.after.reading.scale, case.array
    bounded = array.shape in ("line", "panel")
    size = f"{scale:.3g} times as large in wavelengths" + " or more" * bounded
    said = f"The wavelength or the spacing is wrong: with the array {size}, {proof}."
    if array.wideband:
        cures = (
            "Check --spacing or --positions, --wave-speed",
            "Check the positions and wave_speed_m_s in [array],",
        )
        return Finding("scale", said, f"{cures[0]} and the frequencies.", f"{cures[1]} and the frequencies.")
    fits = f" {array.wavelength_m / scale:.3g} would fit"
    return Finding(
        "scale",
        said,
        f"Check --carrier, --spacing and --positions{f'; --wavelength{fits}' * (not bounded)}.",
        f"Check the carrier and the positions in [array]{f'; wavelength_m ={fits}' * (not bounded)}.",
    )


def _unit(case: Case, step: Step, proof: str) -> Finding:
    scale, array = step.after.reading.scale, case.array
    unit = "wavelengths" if scale == array.wavelength_m else _UNITS.get(scale)
    said = (
        f"The array is {array.aperture_m / array.wavelength_m:.3g} wavelengths across, so most likely a unit "
        f"is wrong: with the positions {f'in {unit}' if unit else f'{scale:g} times as large'}, "
        f"{proof.split(' in place')[0]}."
    )
    return Finding(
        "unit",
        said,
        (f"Give --position-unit {unit}, or check" if unit else "Check --position-unit,")
        + " --spacing and --carrier.",
        (f'Give position_unit = "{unit}", or check' if unit else "Check position_unit,")
        + " spacing_m and carrier_hz, in [array].",
    )


def _map(case: Case, trial: Trial) -> str:
    """The value of `channels` that puts the elements in this order, with long runs written as such."""
    wired = iter(np.array(case.channels)[list(trial.reading.order or ())].tolist())
    numbers = [each if each in case.excluded else next(wired) for each in case.whole_map]
    if len(numbers) <= 16:
        return ",".join(map(str, numbers))
    parts, start = [], 0
    while start < len(numbers):
        stop, step = start + 1, numbers[min(start + 1, len(numbers) - 1)] - numbers[start]
        while stop < len(numbers) and numbers[stop] - numbers[stop - 1] == step:
            stop += 1
        stop = stop if stop - start > 2 else start + 1
        run = f"-{numbers[stop - 1]}" + f"/{abs(step)}" * (abs(step) > 1)
        parts.append(f"{numbers[start]}{run * (stop - start > 1)}")
        start = stop
    return ",".join(parts)


def _order(case: Case, step: Step, proof: str) -> Finding:
    best = _map(case, step.after)
    others = {_map(case, each) for each in step.rivals if each.cause == "order"} - {best}
    doubt = f" So does {' and '.join(sorted(others))}, with other bearings: check the cables." * bool(others)
    if any(each.cause in ("gains", "phases") for each in step.rivals):
        doubt += " If the cables are right, the cause is uncalibrated gains (nfstream calibrate)."
    return Finding(
        "order",
        "The channels are in the wrong order, as with swapped cables.",
        f"With --channels {best}, {proof}.{doubt}",
        f'With channels = "{best}" in [array], {proof}.{doubt}',
    )


def _dead(case: Case, step: Step, proof: str) -> Finding:
    dead = [case.channels[each] for each in step.after.reading.dead]
    numbers = sorted([*case.excluded, *dead])
    return Finding(
        "dead",
        f"Next to no signal reaches the dead channel{'s' * (len(dead) > 1)} {listed(dead)}.",
        f"With --exclude {','.join(map(str, numbers))}, {proof}.",
        f"With exclude = {numbers} in [array], {proof}.",
    )


def _gains(case: Case, step: Step, proof: str) -> Finding:
    gains, seen = step.after.gains, step.after.seen
    orders = [_map(case, each) for each in step.rivals if each.cause == "order"]
    doubt = f" The wrong order of channels would look much the same: {orders[0]} fits too." if orders else ""
    if gains is None:
        said = (
            "Each channel keeps its level from place to place, as with one path, but the phases fit none: "
            "uncalibrated gains, or else wrong positions or a wrong order of the channels."
        )
        return Finding("gains", said, *CALIBRATE)
    errors = np.log(gains[gains != 0] / np.exp(1j * np.angle(gains.sum())))
    decibels, degrees = 8.686 * np.std(errors.real), np.degrees(np.std(errors.imag))
    said = (
        f"The channels have uncalibrated gains, of about {decibels:.1f} dB and {degrees:.0f} degrees rms: "
        f"with those allowed for, {proof}."
    )
    harmless = degrees < _HARMLESS_DEG and case.array.elements >= _HARMLESS_ELEMENTS
    cures = CALIBRATE if len(seen.X) > 1 else MAY_CALIBRATE  # in one scene, gains can take up any remainder
    if len(seen.X) == 1 and seen.columns[0] == 1 and decibels / 8.686 < np.radians(degrees):
        said = (
            f"The channels' levels agree to {decibels:.1f} dB, as for one path, but their phases are "
            f"{degrees:.0f} degrees rms from its own: uncalibrated gains, wrong positions or cables, or "
            "else real multipath whose levels a gain control has evened out."
        )
    elif len(seen.X) == 1:
        said = (
            f"What the paths leave may be uncalibrated gains, of about {decibels:.1f} dB and {degrees:.0f} "
            "degrees rms, or else more paths or sources: one scene cannot tell."
        )
    return Finding("gains", said + doubt, *cures, case.fit.poor or case.crowded or not harmless)


_WORDS = {
    "elevation": _elevation, "scale": _scale, "unit": _unit, "order": _order, "dead": _dead, "gains": _gains,
    "phases": _gains, "sign": _sign, "region": _region, "inside": _inside,
}  # fmt: skip
