"""Modules and arrays, with the keys of the site file."""

import os
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from pathlib import Path

from pydantic import ValidationError

from agent.config.site import load_site
from agent.config.tables import ModuleTable
from ivwatch._pvlib import Entry, entry_datasheet
from ivwatch._values import Error, number, public_errors, whole
from models.physics import array as physics
from models.physics.datasheet import Datasheet
from models.physics.module import fit_module


@dataclass(frozen=True, kw_only=True)
class Module:
    """A datasheet at STC. Raises Error if no module can have it."""

    isc: float
    voc: float
    imp: float
    vmp: float
    isc_coefficient: float  # %/K
    voc_coefficient: float  # %/K
    cells: int  # in series; for a half-cut module, the count of half cells
    bypass_diodes: int = 3
    half_cut: bool = False
    technology: str = "silicon"  # or "cdte", "cigs" or "a-si"
    bifaciality: float = 0.0

    def __post_init__(self) -> None:
        # The site file's table is strict of types, and a notebook's numbers are often numpy's.
        given = {name: each.item() if hasattr(each, "item") else each for name, each in asdict(self).items()}
        try:
            vars(self).update(ModuleTable.model_validate(given).model_dump())
        except ValidationError as error:
            problems = (f"{each['loc'][0]}: {each['msg']}, not {each['input']!r}" for each in error.errors())
            raise Error("; ".join(problems)) from None
        with public_errors():
            fit_module(Datasheet(**asdict(self)))

    @classmethod
    def from_pvlib(cls, entry: Entry) -> "Module":
        """Take an entry of pvlib's CEC or Sandia table. Neither gives bypass diodes, so those are a guess."""
        return _public(entry_datasheet(entry))


@dataclass(frozen=True, init=False)
class Array:
    """Equal strings in parallel that are measured as one. `module` may be an entry of a pvlib table."""

    module: Module
    modules_per_string: int
    strings: int
    blocking_diodes: bool
    cable_ohms: float  # out and back

    def __init__(
        self,
        module: Module | Entry,
        modules_per_string: int = 1,
        strings: int = 1,
        *,
        blocking_diodes: bool = False,
        cable_ohms: float = 0.0,
    ) -> None:
        if not 0 <= number("cable_ohms", cable_ohms) <= 1000:
            raise Error(f"cable_ohms must be from 0 to 1000, not {cable_ohms!r}")
        vars(self).update(
            module=module if isinstance(module, Module) else Module.from_pvlib(module),
            modules_per_string=whole("modules_per_string", modules_per_string, 1, 200),
            strings=whole("strings", strings, 1, 1000),
            blocking_diodes=bool(blocking_diodes),
            cable_ohms=float(cable_ohms),
        )

    @classmethod
    def from_site(cls, path: str | os.PathLike[str], array: str | None = None) -> "Array":
        """Take the module and layout of a site file's array: the one that is named, or its only one."""
        with public_errors():
            own = load_site(Path(path), check_models=False).choose_array(array).array
        return cls(
            _public(own.module.datasheet),
            own.modules_per_string,
            own.strings,
            blocking_diodes=own.blocking_diodes,
            cable_ohms=own.cable_ohms,
        )


@lru_cache(maxsize=256)
def internal_array(array: Array) -> physics.Array:
    module = fit_module(Datasheet(**asdict(array.module)))
    return physics.Array(
        module, array.modules_per_string, array.strings, array.blocking_diodes, array.cable_ohms
    )


def _public(sheet: Datasheet) -> Module:
    return Module(**{each.name: getattr(sheet, each.name) for each in fields(Module)})
