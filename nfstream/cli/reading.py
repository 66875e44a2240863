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

_ARRAY_KEYS = {
    "elements": "elements",
    "wavelength": "wavelength_m",
    "carrier": "carrier_hz",
    "wave_speed": "wave_speed_m_s",
    "spacing": "spacing_m",
    "rows": "rows",
    "columns": "columns",
    "radius": "radius_m",
    "positions": "positions_m",
    "position_unit": "position_unit",
    "channels": "channels",
    "exclude": "exclude",
    "phase_sign": "phase_sign",
    "calibration": "calibration",
}


def option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


@dataclass(frozen=True)
class Reading:
    elements: Annotated[int | None, option("N", "Channels in the file.")] = None
    wavelength: Annotated[str | None, option("METRES", "Such as 0.1 or 100mm.")] = None
    carrier: Annotated[str | None, option("HZ", "In place of the wavelength: 3e9 or 3GHz.")] = None
    wave_speed: Annotated[float | None, option("M/S", "With a carrier; light's by default.")] = None
    spacing: Annotated[str | None, option("METRES", "Of a line or panel; half a wavelength by default.")] = (
        None
    )
    rows: Annotated[int | None, option("N", "Of an upright panel that faces +y.")] = None
    columns: Annotated[int | None, option("N", "Of that panel; channels run row by row.")] = None
    radius: Annotated[str | None, option("METRES", "Of a circle, numbered from +x towards +y.")] = None
    positions: Annotated[Path | None, option("FILE|NAME", "Element positions: a file or a variable.")] = None
    position_unit: Annotated[
        str | None, option("UNIT", "mm, cm, m or wavelengths, where a file does not say.")
    ] = None
    channels: Annotated[
        str | None, option("MAP", "Channels in element order: reverse, 3,2,0,1 or 13-50.")
    ] = None
    exclude: Annotated[str | None, option("LIST", "Channels to leave out, counted from 0.")] = None
    phase_sign: Annotated[int | None, option("-1|+1", "+1 if a path appears as exp(+jkr).")] = None
    calibration: Annotated[Path | None, option("FILE", "Each channel's gain, as from calibrate.")] = None
    pilots: Annotated[Path | None, option("FILE", "A row a snapshot, a column a user.")] = None
    frame_length: Annotated[int | None, option("L", "Cut a stream into frames of L snapshots.")] = None
    offset: Annotated[int | None, option("N", "Snapshots to skip before the first frame.")] = None
    sample_type: Annotated[str | None, option("TYPE", "Of a raw file, such as cf32, ci16 or rf32.")] = None
    variable: Annotated[str | None, option("NAME", "The variable with the data, or REAL,IMAG.")] = None
    select: Annotated[str | None, option("INDEX", "A part of the data, such as ':,:,0' or 'tx=3'.")] = None
    content: Annotated[str | None, option("KIND", "snapshots, channels, covariance or responses.")] = None
    axes: Annotated[
        str | None, option("ORDER", "Such as FMN: Frames, M subcarriers, N elements, L snapshots, K users.")
    ] = None
    snapshots: Annotated[float | None, option("L", "The count behind each stored covariance.")] = None
    frequencies: Annotated[Path | None, option("FILE|NAME", "Each subcarrier's frequency or index.")] = None
    subcarrier_spacing: Annotated[str | None, option("HZ", "Of subcarriers about the carrier.")] = None
    fft_order: Annotated[
        bool, typer.Option("--fft-order", help="The upper half of the subcarriers is stored first.")
    ] = False
    sample_rate: Annotated[str | None, option("HZ", "Of time samples or impulse responses.")] = None
    band: Annotated[str | None, option("LO:HI", "The frequencies to use, such as 500:4k.")] = None
    truth: Annotated[Path | None, option("FILE|NAME", "The sources' true x, y, z, a row a frame.")] = None
    stack: Annotated[
        bool, typer.Option("--stack", help="The files, in natural order, are the frames of one recording.")
    ] = False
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
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in given.items() if value is not None and name != "per_channel"}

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
        """Each recording that the arguments name: a path, or a list with one file a channel or frame."""
        from nfstream.recordings.formats import natural_order
        from nfstream.recordings.options import sample_type_name

        paths = [Path(name) for name in dict.fromkeys(names)]
        doubles = {path.with_suffix(".sigmf-data") for path in paths if path.suffix == ".sigmf-meta"}
        doubles |= {Path(f"{path}.hdr") for path in paths}
        paths = [path for path in paths if path not in doubles]
        if self.stack and self.per_channel:
            raise InputError("give --stack or --per-channel, not both")
        if self.stack and len(paths) > 1:
            return paths if all(path.is_dir() for path in paths) else [sorted(paths, key=natural_order)]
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
