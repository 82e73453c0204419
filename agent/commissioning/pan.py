"""A module from a PVsyst .PAN file, which makers publish for modules that the CEC table is too old for."""

import codecs
import math
from pathlib import Path

from agent.commissioning.cec import CecEntry
from agent.system.errors import UsageError
from models.physics.datasheet import Datasheet, DatasheetError
from models.physics.module import fit_module
from models.physics.technologies import TechnologyName

# Parts of PVsyst's names, such as mtCdTe and mtuCSi_aSiH.
_FILMS: dict[str, TechnologyName] = {
    "cdte": "cdte",
    "cis": "cigs",
    "cigs": "cigs",
    "amorph": "a-si",
    "asih": "a-si",
}
_LARGEST = 2**20  # bytes; one takes 3 kB
_VOC_TO_POWER = 0.8  # the ratio of their temperature coefficients in silicon modules, within 0.1


def read_pan(path: Path) -> CecEntry:
    keys = _keys(path)

    def number(key: str, default: float | None = None) -> float:
        text = keys.get(key.lower())
        if text is None and default is not None:
            return default
        try:
            value = float((text or "").replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise UsageError(f"--module: {path} has no number for {key}")
        return value

    isc, voc, in_series = number("Isc"), number("Voc"), round(number("NCelS"))
    if min(isc, voc) <= 0:
        raise UsageError(f"--module: in {path}, Isc and Voc must be positive")
    half_cut = number("NCelP", 1) == 2 or "twin" in keys.get("submodulelayout", "").lower()
    technology, bifaciality = keys.get("technol", "").lower(), min(number("BifacialityFactor", 0), 100)
    note = ""
    # The file has mA/K and mV/K.
    if number("muVocSpec", 0):
        voc_coefficient = number("muVocSpec") / voc / 10
    else:
        voc_coefficient = _VOC_TO_POWER * number("muPmpReq")
        note = " It lacks voc_coefficient, so that is a GUESS from the coefficient of power."
    sheet = Datasheet(
        isc=isc,
        voc=voc,
        imp=number("Imp"),
        vmp=number("Vmp"),
        isc_coefficient=round(number("muISC") / isc / 10, 4),
        voc_coefficient=round(voc_coefficient, 4),
        cells=in_series * (2 if half_cut else 1),
        bypass_diodes=round(number("NDiode", 3)),
        half_cut=half_cut,
        technology=next((name for part, name in _FILMS.items() if part in technology), "silicon"),
        bifaciality=bifaciality / 100 if bifaciality > 1 else max(bifaciality, 0.0),
    )
    name = f"{keys.get('manufacturer', '')} {keys.get('model', path.stem)}".strip()
    try:
        return CecEntry(name, fit_module(sheet).datasheet, f"{name}, from {path.name}.{note}")
    except DatasheetError as error:
        raise UsageError(f"--module: the values of {path} cannot be right: {error}") from None


def _keys(path: Path) -> dict[str, str]:
    """Return the first value of each key, in whichever section it stands."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST)
    except OSError as error:
        raise UsageError(f"--module: cannot read {path}: {error.strerror}") from None
    try:
        text = data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    keys: dict[str, str] = {}
    for line in text.splitlines():
        key, _, value = line.partition("=")
        keys.setdefault(key.strip().lower(), value.strip())
    if keys.get("pvobject_", "").lower() != "pvmodule":
        raise UsageError(
            f"--module: {path} is no module file of PVsyst 6.40 or later, which are text; ask the maker "
            "for a newer one, or leave out --module and give the datasheet's figures"
        )
    return keys
