"""What is left to say of a poor fit where no other reading of the array helps."""

from nfstream.metrics.diagnosis.bench import Trial, enclosing
from nfstream.metrics.diagnosis.case import MAY_CALIBRATE, Case, Finding, percent, typed_box
from nfstream.wording import counted

_SPREAD = 1.0  # wavelengths of aperture for each element
_TRIED = "No other region, phase sign, scale or order of the channels fits better. "


def unexplained(case: Case, given: Trial | None) -> list[Finding]:
    """The estimator was held back, or the scene is rich, or nothing can tell. `given` is a plain fit."""
    fit = case.fit
    if case.method == "music" and fit.paths > 1.2 and given is not None:
        count = given.best.points.shape[1]
        if fit.paths * fit.users > count + 0.5 and given.left(count) < 0.02:
            return [_music(f": it reports more than the {counted(count, 'path')} that explain the data.")]
    if not (fit.poor or case.crowded):
        return []
    return [_held_back(case, given) or _scene(case, given)]


def _music(proof: str) -> Finding:
    said = f"MUSIC cannot separate a user's coherent paths{proof}"
    return Finding("music", said, "With multipath, use --method pr-cf.", "With multipath, use pr-cf.")


def _held_back(case: Case, given: Trial | None) -> Finding | None:
    fit, size, most = case.fit, case.array.elements, case.settings.get("max_paths")
    if not fit.poor:
        return None
    count = 0 if given is None else given.best.points.shape[1]
    better = given is not None and given.left(count) < 0.3 * fit.excess
    proof = "."
    if given is not None and given.left(count) < 0.7 * fit.excess:
        proof = (
            f": a fit of {counted(count, 'path')} explains {percent(1 - given.left(count))} of the energy."
        )
    if case.method == "music" and (better or fit.paths > 1.2 or given is None):
        return _music(proof)
    if case.settings.get("mode") == "paper":
        said = "Paper mode keeps to its grid and stops early, which leaves energy over."
        return Finding("paper", said, "Leave out --mode paper.", 'Use mode = "refined".', fit.bad)
    if most and fit.paths > most - 0.25:
        said = f"The scene has more paths than the {most} allowed{proof}"
        cures = "Raise --max-paths, or leave it out.", "Raise max_paths, or leave it out."
        return Finding("paths", said, *cures, fit.bad)
    if better and not case.array.wideband and count > fit.paths * (fit.users if case.blind else 1):
        said = f"There is real multipath, of which the estimator found too little{proof}"
        if not case.blind:
            return Finding("search", said, f"Try --max-paths {count}.", f"Try max_paths = {count}.")
        cures = "Give --users, --sectors or --max-paths.", "Give users, sectors or max_paths."
        return Finding("search", said, *cures)
    if case.blind and size > 2 and fit.users > size - 1.25:
        return Finding(
            "sources",
            f"{size} elements tell at most {size - 1} sources apart: there are more, or the gains are off.",
            "Keep one signal with --tune and --bandwidth, or use nfstream calibrate.",
            "Keep one signal with a tuner block, or use nfstream calibrate.",
        )
    return None


def _scene(case: Case, given: Trial | None) -> Finding:
    fit, tried = case.fit, _TRIED * (given is not None)
    array = case.array
    spread = (
        array.shape in ("flat", "volume") and array.aperture_m > _SPREAD * array.wavelength_m * array.elements
    )
    if spread and fit.bad and not any(case.settings.get(key) for key in ("box", "elevations", "ranges")):
        box = typed_box(enclosing(case.array))
        said = "The elements lie far apart, and only sources well outside the array were sought."
        cures = (
            f"For sources among them, give {key}, or the room's own."
            for key in (f"--box={box}", f'box = "{box}"')
        )
        return Finding("region", said, next(cures), next(cures))
    if given is not None and _is_sound(given, fit.bad):
        said = (
            f"{tried}The strongest paths suit the array as it is, so the rest is real multipath or diffuse "
            "energy, which is no fault."
        )
        return Finding("multipath", said, fault=False)
    if not fit.poor:
        said = (
            f"{counted(fit.paths, 'path')} a user are many for {case.array.elements} elements. {tried}They "
            "are real multipath, unless they make up for the channels' gains (nfstream calibrate)."
        )
        return Finding("multipath", said, fault=False)
    said = (
        f"{tried}{'That leaves' if tried else 'The cause may be'} uncalibrated gains, or else real multipath "
        "that is too dense for the array, which is no fault."
    )
    return Finding("unknown", said, *MAY_CALIBRATE)


def _is_sound(given: Trial, bad: bool) -> bool:
    """Whether the array is shown to be right: by a clean path, or as shared gains would have been found."""
    paths, seen = given.best, given.seen
    size, count = seen.X.shape[1], paths.points.shape[1]
    if size < 8:
        return False
    if min(each.left.min() for each in given.fits[: 1 + size // 16]) < 0.04:
        return True
    return len(seen.X) >= 3 and (not bad or (given.left(count) < 0.15 and count <= size / 3))
