"""Named arguments, checked and sorted into how to read a file and what its array is."""

from typing import Any

from pydantic import ValidationError

from nfstream.errors import InputError, did_you_mean
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig


def settings(**named: Any) -> tuple[ReadOptions, ArrayConfig]:
    """From the keys of `replay` and of `[array]`. None stands for not given."""
    known = [*ReadOptions.model_fields, *ArrayConfig.model_fields]
    faults = {key: f"unknown option '{key}'{did_you_mean(key, known)}" for key in named if key not in known}
    built: list[Any] = []
    for model in (ReadOptions, ArrayConfig):
        values = {
            key: value for key, value in named.items() if key in model.model_fields and value is not None
        }
        try:
            built.append(model(**values))
        except ValidationError as error:
            for item in error.errors():
                key = str(item["loc"][0]) if item["loc"] else ""
                cause = item["msg"].removeprefix("Value error, ").removeprefix("Input ")
                faults.setdefault(key, f"{key} = {values[key]!r:.60}: {cause}" if key else cause)
    if faults:
        raise InputError(*faults.values())
    return built[0], built[1]
