"""Reading and checking a sweep file."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from nfstream.errors import InputError, did_you_mean
from nfstream.estimators.settings import Settings
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.sweep.plan import CURVES, ESTIMATORS, Case, Curve, Point, Sweep
from nfstream.sweep.points import points_of
from nfstream.sweep.schema import FORMAT_VERSION, AxisTable, CaseTable, EstimatorTable, FileTable, validate
from nfstream.textfile import read_toml

SHIPPED = Path(__file__).parent / "shipped"

_NAME = re.compile(r"[^\W_][\w .,()+-]{0,59}")


def shipped_sweeps() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}


def locate(name: str) -> Path:
    """A sweep file, or a shipped sweep by name."""
    shipped = shipped_sweeps()
    if Path(name).is_file():
        return Path(name)
    if name not in shipped:
        raise InputError(
            f"{name}: no such file, and no such shipped sweep{did_you_mean(name, shipped)}; "
            f"those are {', '.join(shipped)}"
        )
    return shipped[name]


def load(path: Path, trials: int | None = None, curves: Sequence[str] | None = None) -> Sweep:
    """Read a sweep file. `trials` and `curves` replace what it says."""
    table = read_toml(path)
    try:
        sweep = build(table, path, curves)
    except InputError as error:
        raise InputError(*(f"{path}: {fault}" for fault in dict.fromkeys(error.faults))) from None
    return replace(sweep, trials=trials or sweep.trials)


def build(table: Mapping[str, Any], path: Path, chosen: Sequence[str] | None = None) -> Sweep:
    """The sweep that `table` describes, as if it stood in a file at `path`."""
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"format_version {version} needs a newer nfstream; this one reads {FORMAT_VERSION}")
    file, faults = validate(FileTable, table), list[str]()
    with _noting(faults, "x"):
        axis = validate(AxisTable, file.x)
        published = _published(file.published, axis.name)
    with _noting(faults, "array"):
        config = validate(ArrayConfig, file.array).relative_to(path.parent)
    with _noting(faults, "scenario"):
        validate(CaseTable, file.scenario)
    known = dict(CURVES)
    for name, values in file.estimators.items():
        with _noting(faults, f"estimators.{name}"):
            known[name] = _own_curve(name, values)
    if faults:
        raise InputError(*faults)

    cases = []
    for name, values in (file.cases or {"default": {}}).items():
        with _noting(faults, f"cases.{name}" if file.cases else "scenario"):
            _check_name(name)
            case = validate(CaseTable, file.scenario | values)
            named = chosen or case.curves or file.curves
            curves = _curves(named or list(known), known)
            points = points_of(case, axis, config, path.parent, file.seed)
            if not named:
                curves = {key: curve for key, curve in curves.items() if _by_default(key, points)}
            _check_curves(curves, points)
            title = case.title if case.title is not None else name * bool(file.cases)
            cases.append(Case(name, title, points, curves, published))
    if faults:
        raise InputError(*faults)
    return Sweep(path.stem, file.title, file.trials, axis.name, sorted(set(axis.values)), cases)


@contextmanager
def _noting(faults: list[str], place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults += [f"[{place}] {fault}" for fault in error.faults]


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            "a name has up to 60 letters, digits, spaces and _.,()+-, and starts with a letter or digit"
        )


def _own_curve(name: str, values: Mapping[str, Any]) -> Curve:
    _check_name(name)
    if name in CURVES:
        raise InputError("that name is taken by a built-in curve")
    settings = validate(EstimatorTable, values).model_dump(exclude_none=True)
    return Curve(settings.pop("method"), settings)


def _curves(names: Sequence[str], known: dict[str, Curve]) -> dict[str, Curve]:
    hints = {name: did_you_mean(name, known) or f"; choose from {', '.join(known)}" for name in names}
    if faults := [f"unknown curve '{name}'{hint}" for name, hint in hints.items() if name not in known]:
        raise InputError(*faults)
    return {name: known[name] for name in names}


def _by_default(name: str, points: list[Point]) -> bool:
    """Whether a curve is among those of a sweep that names none."""
    if name in CURVES and name.endswith("-paper"):
        return not any(
            point.array.wideband or point.array.shape not in ("line", "flat") or "elevations" in point.told
            for point in points
        )
    return name != "wiener" or any(point.scenario.diffuse and point.array.wideband for point in points)


def _check_curves(curves: dict[str, Curve], points: list[Point]) -> None:
    for name, curve in curves.items():
        if curve.method == "wiener" and points[0].channels is not None:
            raise InputError("curve 'wiener': it needs the true profile, which recorded channels do not give")
        for point in points if curve.method in ESTIMATORS else ():
            try:
                Settings(**point.told | curve.settings).regions(point.array, blind=curve.method != "pr-ml")
            except InputError as error:
                raise InputError(*(f"curve '{name}': {fault}" for fault in error.faults)) from None


def _published(figure: int | None, x_name: str) -> dict[str, dict[float, float]]:
    """The values plotted in one of the paper's figures, by curve and x."""
    curves: dict[str, dict[float, float]] = {}
    lines = (SHIPPED / "published.csv").read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        if int(row["figure"]) == figure:
            if row["x_name"] != x_name:
                raise InputError(
                    f"published = {figure}: that figure's x axis is {row['x_name']}, not {x_name}"
                )
            curves.setdefault(row["curve"], {})[float(row["x"])] = float(row["nmse"])
    return curves
