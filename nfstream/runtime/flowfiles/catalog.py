"""Finding a block's class from the `type` in a flow."""

import importlib
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from nfstream.errors import InputError, did_you_mean
from nfstream.runtime.block import Block, Input, Source
from nfstream.runtime.parameters import Parameters, Places

ENTRY_POINT_GROUP = "nfstream.blocks"


@dataclass
class Catalog:
    """What the layers above give the runtime: the block types, and the reader of the `[array]` table."""

    shipped: Mapping[str, str]
    read_array: Callable[[Mapping[str, Any], Places], Any]

    @cached_property
    def types(self) -> dict[str, str]:
        """`module:Class` by name, for the shipped types and those that installed packages add."""
        from importlib.metadata import entry_points

        added = {entry.name: entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}
        return {**self.shipped, **added, **self.shipped}

    def find(self, name: str | type[Block], folder: Path) -> type[Block]:
        """The class of a type. A `module:Class` may lie in `folder`."""
        if isinstance(name, type):
            return _sound(name, name.__name__)
        if ":" in name:
            if str(folder) not in sys.path:
                sys.path.append(str(folder))
                importlib.invalidate_caches()
            return _import(name, folder)
        target = self.shipped.get(name.lower()) or self.types.get(name)
        if target is None:
            hint = did_you_mean(name, self.types) or "; `nfstream blocks` lists them"
            raise InputError(f"unknown type '{name}'{hint}")
        return _import(target, folder)

    def converters(self, given: set[str], wanted: set[str]) -> list[str]:
        """The types that turn one of the kinds `given` into one of those `wanted`."""
        found = []
        for name in self.types:
            with suppress(InputError):
                cls = self.find(name, Path.cwd())
                takes = set(next(iter(cls.inputs.values())).kinds) if cls.inputs else set()
                if takes & given and (set(cls.outputs) - takes) & wanted:
                    found.append(name)
        return found


def cause_of(error: BaseException) -> str:
    """An unexpected exception in one line, with the place in the code that is not ours or a library's."""
    places = traceback.extract_tb(error.__traceback__)
    package = str(Path(__file__).parents[2])
    own = [
        place
        for place in places
        if not place.filename.startswith((package, sys.prefix, sys.base_prefix, "<"))
    ]
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:500]
    if not places or isinstance(error, SyntaxError):
        return text
    place = (own or places)[-1]
    return f"{text} ({Path(place.filename).name}, line {place.lineno})"


def _import(target: str, folder: Path) -> type[Block]:
    module_name, _, class_name = target.partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f"type '{target}': write it as module:Class, with module.py beside the flow file")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            hint = did_you_mean(module_name, [file.stem for file in folder.glob("*.py")])
            raise InputError(
                f"no module '{module_name}' in {folder} or among those installed{hint}"
            ) from None
        raise InputError(f"importing '{module_name}' failed: {cause_of(error)}") from None
    if not hasattr(module, class_name):
        beside = folder / f"{module_name}.py"
        shadowed = beside.exists() and getattr(module, "__file__", None) != str(beside)
        hint = f"; Python already has a module of that name, so rename {beside.name}" if shadowed else ""
        hint = hint or did_you_mean(class_name, dir(module))
        raise InputError(f"module '{module_name}' has no class '{class_name}'{hint}")
    return _sound(getattr(module, class_name), target)


def _sound(cls: Any, name: str) -> type[Block]:
    """Catch the slips of a first block here, and not in its process."""
    if not (isinstance(cls, type) and issubclass(cls, Block)):
        raise InputError(f"'{name}' is not a subclass of nfstream.Block")
    source = issubclass(cls, Source)
    faults = []
    if not isinstance(cls.inputs, dict) or not all(isinstance(port, Input) for port in cls.inputs.values()):
        faults.append('`inputs` must be a dict such as {"snapshots": Input("snapshots")}')
    elif bool(cls.inputs) == source:
        faults.append("a Source has no `inputs`, and any other Block has at least one")
    if not isinstance(cls.outputs, tuple | list) or not all(isinstance(kind, str) for kind in cls.outputs):
        faults.append('`outputs` must be a tuple of kinds, such as ("snapshots",)')
    if not (isinstance(cls.Params, type) and issubclass(cls.Params, Parameters)):
        faults.append("`Params` must be a subclass of nfstream.Parameters")
    hook = "produce" if source else "process"
    if getattr(cls, hook) is getattr(Source, hook):
        faults.append(f"it has no `{hook}` method")
    if faults:
        raise InputError(*(f"'{name}': {fault}" for fault in faults))
    return cls
