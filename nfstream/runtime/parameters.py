"""A block's parameters: declared once, then read by validation, `nfstream blocks` and the console."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo
from pydantic.fields import FieldInfo

from nfstream.errors import InputError, did_you_mean
from nfstream.units import duration, frequency, length

Model = TypeVar("Model", bound=BaseModel)

_QUANTITIES = {"Hz": frequency, "m": length, "s": duration}


class Parameters(BaseModel):
    """Base of a block's `Params` class."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, coerce_numbers_to_str=True)


def param(default: Any = ..., *, help: str = "", unit: str = "", live: bool = False, **bounds: Any) -> Any:
    """Declare a parameter. `live` ones may change while the flow runs; `bounds` are ge, gt, le, lt.

    A float whose `unit` is Hz, m or s also takes text such as `2.4G`, `26mm` or `10ms`.
    """
    return Field(default, description=help, json_schema_extra={"unit": unit, "live": live}, **bounds)


@dataclass
class Places:
    """Where relative paths start from, and the files and addresses that parameters turned out to name."""

    folder: Path
    typed: Collection[str] = ()  # keys given on the command line, which start from the current folder
    reads: list[Path] = field(default_factory=list)
    writes: list[Path] = field(default_factory=list)
    addresses: list[str] = field(default_factory=list)


def _place(role: str) -> AfterValidator:
    def note(value: Any, info: ValidationInfo) -> Any:
        places = info.context
        if isinstance(places, Places):
            if isinstance(value, Path):
                if "\0" in str(value):
                    raise ValueError("a file name cannot hold a null character")
                folder = Path.cwd() if info.field_name in places.typed else places.folder
                value = folder / (value.expanduser() if value.parts[:1] == ("~",) else value)
            getattr(places, role).append(value)
        return value

    return AfterValidator(note)


InputFile = Annotated[Path, _place("reads")]
"""A file to read, relative to the flow file."""
OutputFile = Annotated[Path, _place("writes")]
"""A file to write, relative to the flow file. The flow is refused if it is also an input."""
PlainAddress = Annotated[str, _place("addresses")]
"""The address of a socket with no encryption. Beyond loopback, the flow must say `insecure = true`."""


def validate(
    model: type[Model], values: Mapping[str, Any], places: Places, also: Collection[str] = ()
) -> Model:
    """Build `model`, or raise an InputError with every fault. `also` are further keys to suggest."""
    known = [entry.alias or key for key, entry in model.model_fields.items()]
    faults: dict[str, str] = {}
    values = {key: None if _means_none(model, key, value) else value for key, value in values.items()}
    numbers = {}
    for key, value in values.items():
        entry = model.model_fields.get(key)
        if entry and isinstance(value, str) and _type_name(entry.annotation) == "number":
            try:
                numbers[key] = _QUANTITIES.get(_unit(entry), lambda text, _: text)(value, f"{key} =")
            except InputError as error:
                faults[key] = str(error)
    try:
        built = model.model_validate(values | numbers, context=places)
    except ValidationError as error:
        for item in error.errors():
            key = str(item["loc"][0]) if item["loc"] else ""
            faults.setdefault(key or item["msg"], _explain(key, item, values, [*known, *also]))
        raise InputError(*faults.values()) from None
    for key, value in values.items():
        taken = getattr(built, key, None)
        if isinstance(value, bool) and type(taken) in (int, float):
            faults[key] = f"{key} = {str(value).lower()}: should be a number"
        elif isinstance(taken, float) and taken != taken:
            faults[key] = f"{key} = nan: should be a number"
    if faults:
        raise InputError(*faults.values())
    return built


def _means_none(model: type[BaseModel], key: str, value: Any) -> bool:
    """TOML has no null, so the word clears an optional parameter."""
    if not isinstance(value, str) or value.lower() != "none" or key not in model.model_fields:
        return False
    options = get_args(model.model_fields[key].annotation)
    return type(None) in options and not any("none" in get_args(option) for option in options)


def fold_keys(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """The table with known keys taken in any letter case."""
    spelling = {key.lower(): key for key in known}
    folded: dict[str, Any] = {}
    for key, value in table.items():
        proper = key if key in known else spelling.get(key.lower(), key)
        folded[key if proper in table or proper in folded else proper] = value
    return folded


def _explain(key: str, item: Mapping[str, Any], values: Mapping[str, Any], known: list[str]) -> str:
    if item["type"] == "extra_forbidden" and len(item["loc"]) == 1:
        return f"unknown key '{key}'{did_you_mean(key, known)}"
    if item["type"] == "missing" and len(item["loc"]) == 1:
        return f"'{key}' is required"
    cause = item["msg"].removeprefix("Value error, ").removeprefix("Input ")
    value = values.get(key)
    if item["type"] == "literal_error" and isinstance(value, str):
        cause += did_you_mean(value, item["ctx"]["expected"].split("'")[1::2])
    return f"{key} = {value!r:.60}: {cause}" if key in values else cause


def describe(model: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """Each parameter's type, choices, default, unit and help, and whether it is required or live."""
    described = {}
    for key, entry in model.model_fields.items():
        extra = entry.json_schema_extra if isinstance(entry.json_schema_extra, dict) else {}
        literal = get_origin(entry.annotation) is Literal
        described[key] = {
            "type": _type_name(entry.annotation),
            "choices": list(get_args(entry.annotation)) if literal else None,
            "required": entry.is_required(),
            "default": None if entry.is_required() else entry.get_default(call_default_factory=True),
            "unit": _unit(entry),
            "help": entry.description or "",
            "live": bool(extra.get("live")),
        }
    return described


def _unit(entry: FieldInfo) -> str:
    """As declared, or else that of its type."""
    extra = entry.json_schema_extra if isinstance(entry.json_schema_extra, dict) else {}
    marks = [*entry.metadata, *(mark for option in get_args(entry.annotation) for mark in get_args(option))]
    typed = (unit for unit, quantity in _QUANTITIES.items() if any(mark is quantity for mark in marks))
    return str(extra.get("unit") or next(typed, ""))


def _type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_name(arguments[0])
    if origin is Literal:
        return " | ".join(map(str, arguments))
    if origin in (list, tuple, dict):
        return "table" if origin is dict else "list"
    if arguments:
        return " | ".join(dict.fromkeys(_type_name(each) for each in arguments if each is not type(None)))
    names = {int: "integer", float: "number", str: "text", bool: "true | false", Path: "file"}
    return names.get(annotation, "value")
