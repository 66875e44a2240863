"""The options that say how to read a recording, shared by `estimate`, `info` and `calibrate`."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfstream.errors import InputError

if TYPE_CHECKING:
    from nfstream.recordings.options import ReadOptions
    from nfstream.recordings.reading.array_config import ArrayConfig

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_FREQUENCIES = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_ARRAY_KEYS = {
    "elements": "elements",
    "wavelength": "wavelength_m",
    "carrier": "carrier_hz",
    "wave_speed": "wave_speed_m_s",
    "spacing": "spacing_m",
    "positions": "positions_m",
    "channels": "channels",
    "exclude": "exclude",
    "phase_sign": "phase_sign",
    "calibration": "calibration",
}
_UNITS = {"wavelength": _LENGTHS, "spacing": _LENGTHS, "carrier": _FREQUENCIES}


def option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


@dataclass(frozen=True)
class Reading:
    elements: Annotated[int | None, option("N", "Channels in the file.")] = None
    wavelength: Annotated[str | None, option("METRES", "Such as 0.1 or 100mm.")] = None
    carrier: Annotated[str | None, option("HZ", "In place of the wavelength: 3e9 or 3GHz.")] = None
    wave_speed: Annotated[float | None, option("M/S", "With a carrier; light's by default.")] = None
    spacing: Annotated[str | None, option("METRES", "Of a uniform line; half a wavelength by default.")] = (
        None
    )
    positions: Annotated[Path | None, option("FILE", "Element positions, in place of a spacing.")] = None
    channels: Annotated[
        str | None, option("MAP", "Channels in element order: reverse, 3,2,0,1 or 13-50.")
    ] = None
    exclude: Annotated[str | None, option("LIST", "Channels to leave out, counted from 0.")] = None
    phase_sign: Annotated[int | None, option("-1|+1", "+1 if a path appears as exp(+jkr).")] = None
    calibration: Annotated[Path | None, option("FILE", "Each channel's gain, as from calibrate.")] = None
    pilots: Annotated[Path | None, option("FILE", "A row a snapshot, a column a user.")] = None
    frame_length: Annotated[int | None, option("L", "Cut a stream into frames of L snapshots.")] = None
    offset: Annotated[int | None, option("N", "Snapshots to skip before the first frame.")] = None
    sample_type: Annotated[str | None, option("TYPE", "Of a raw file: cf32, cf64, ci16, ci8 or cu8.")] = None
    variable: Annotated[str | None, option("NAME", "The variable with the data, or REAL,IMAG.")] = None
    content: Annotated[str | None, option("KIND", "snapshots, channels (estimates) or covariance.")] = None
    axes: Annotated[str | None, option("ORDER", "Such as NLF: Frames, N elements, L snapshots, K users.")] = (
        None
    )
    snapshots: Annotated[float | None, option("L", "The count behind each stored covariance.")] = None
    allow_truncated: Annotated[
        bool, typer.Option("--allow-truncated", help="Read a stream that is cut short up to the cut.")
    ] = False
    per_channel: Annotated[
        bool | None,
        typer.Option(
            "--per-channel/--interleaved",
            help="The files are the channels of one recording, or each a recording.",
            show_default=False,
        ),
    ] = None

    def _given(self) -> dict[str, Any]:
        given = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and field.name != "per_channel":
                given[field.name] = _quantity(field.name, value) if field.name in _UNITS else value
        return given

    def settings(self) -> tuple["ReadOptions", "ArrayConfig"]:
        """The options, checked. Faults name them as they are typed."""
        from nfstream.recordings.options import ReadOptions
        from nfstream.recordings.reading.array_config import ArrayConfig
        from nfstream.runtime.parameters import Places, validate

        given, faults, built = self._given(), list[str](), list[Any]()
        array = {key: given.pop(name) for name, key in _ARRAY_KEYS.items() if name in given}
        for model, values in ((ReadOptions, given), (ArrayConfig, array)):
            try:
                built.append(validate(model, values, Places(Path())))
            except InputError as error:
                faults += error.faults
        if faults:
            names = {key: name for name, key in _ARRAY_KEYS.items()} | {name: name for name in given}
            raise InputError(*(as_typed(fault, names) for fault in faults))
        return built[0], built[1]

    def sources(self, names: list[str]) -> list[Any]:
        """Each recording that the arguments name: a path, or a list of paths with one file a channel."""
        from nfstream.recordings.formats import natural_order
        from nfstream.recordings.options import sample_type_name

        paths = [Path(name) for name in dict.fromkeys(names)]
        doubles = {path.with_suffix(".sigmf-data") for path in paths if path.suffix == ".sigmf-meta"}
        doubles |= {Path(f"{path}.hdr") for path in paths}
        paths = [path for path in paths if path not in doubles]
        if self.per_channel and len(paths) > 1:
            by_shell = list(map(str, paths)) == sorted(map(str, paths))  # which puts ch10 before ch2
            return [sorted(paths, key=natural_order) if by_shell else paths]
        raw = self.sample_type or all(sample_type_name(path.suffix) for path in paths)
        if self.per_channel is None and raw and len(paths) > 1 and self.elements in (None, len(paths)):
            raise InputError(
                f"these {len(paths)} raw files may be the channels of one recording (--per-channel), "
                "or each a recording (--interleaved): say which"
            )
        return paths


def as_typed(fault: str, names: dict[str, str]) -> str:
    """A fault about parameters, with the options that `names` has for them in their place."""

    def typed(match: re.Match[str]) -> str:
        return "--" + names[match[0]].replace("_", "-")

    keys = "|".join(names)
    fault = re.sub(
        rf"^({keys})(?= = |: )|(?<=give )({keys})(?= or )|(?<= or )({keys})(?=, not both)", typed, fault
    )
    return re.sub(r"^(--[\w-]+) = ", r"\1 ", fault)


def _quantity(name: str, text: str) -> float:
    units = _UNITS[name]
    match = re.fullmatch(rf"(.*?)\s*({'|'.join(units)})?", text.strip().lower(), re.DOTALL)
    try:
        return float(match[1]) * units.get(match[2], 1.0) if match else float(text)
    except ValueError:
        example = "3e9 or 3GHz" if name == "carrier" else "0.05 or 50mm"
        raise InputError(f"--{name} '{text}': expected a number, such as {example}") from None


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all these options, and hand them to it as its `reading` argument."""
    shared = inspect.signature(Reading).parameters

    @wraps(command)
    def wrapper(**values: Any) -> None:
        reading = Reading(**{name: values.pop(name) for name in shared})
        command(reading=reading, **values)

    own = [
        parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"
    ]
    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *shared.values())]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
