"""A module's datasheet: by name from the CEC table that pvlib ships, or from a maker's PVsyst .PAN file."""

import codecs
import csv
import difflib
import math
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from agent.system.errors import UsageError, require_extra
from models.physics.datasheet import TECHNOLOGIES, Datasheet, DatasheetError, TechnologyName
from models.physics.module import fit_module

_SILICON_CELL_VOC = (0.5, 0.8)  # V
_HIGHEST_FILM_FILL = 0.73  # the fill factor that amorphous and CIGS modules seldom reach
_CHOICES_SHOWN = 10
_CEC_ORIGIN = (
    "from the CEC table. The table does not give bypass_diodes and seldom shows half_cut or a thin film's "
    "technology: check them against the datasheet."
)

# Parts of PVsyst's names, such as mtCdTe and mtuCSi_aSiH.
_PAN_FILMS: dict[str, TechnologyName] = {
    "cdte": "cdte",
    "cis": "cigs",
    "cigs": "cigs",
    "amorph": "a-si",
    "asih": "a-si",
}
_LARGEST_PAN = 2**20  # bytes; one takes 3 kB
_VOC_TO_POWER = 0.8  # the ratio of their temperature coefficients in silicon modules, within 0.1


@dataclass(frozen=True)
class NamedDatasheet:
    name: str
    datasheet: Datasheet
    origin: str  # where the values are from and what to check, as the site file says it


def find_module(name: str) -> NamedDatasheet:
    """Find a module by its name in any punctuation, or by words that only its name has."""
    with require_extra("train"):
        rows = {_bare(row["Name"]): row for row in _cec_table()}
    words = [bare for word in name.split() if (bare := _bare(word))]
    found = [key for key in rows if words and all(word in key for word in words)]
    # "CS6U-330P" is a whole model name even where "CS6U-330P-AG" exists.
    for sure in (
        [key for key in found if key == _bare(name)],
        [key for key in found if key.endswith(words[-1])],
    ):
        found = sure or found
    if len(found) == 1:
        return _cec_entry(rows[found[0]])
    if found:
        cause = f"{len(found)} modules of the CEC table match {name!r}; give more of the name:"
    else:
        found = _nearest(_bare(name), list(rows))
        cause = (
            f"the CEC table, which dates from 2019, has no {name!r}; give the maker's .PAN file, or leave "
            f"out --module and fill in the datasheet's values{', or take one of these:' if found else ''}"
        )
    choices = (rows[key]["Name"] for key in found[:_CHOICES_SHOWN])
    raise UsageError("\n  ".join([f"--module: {cause}", *choices]))


def _cec_entry(row: dict[str, str]) -> NamedDatasheet:
    try:
        return NamedDatasheet(
            row["Name"], fit_module(row_datasheet(row)).datasheet, f"{row['Name']}, {_CEC_ORIGIN}"
        )
    except DatasheetError as error:
        raise UsageError(
            f"--module: the CEC table's values for {row['Name']} cannot be right ({error}); "
            "leave out --module and fill in the datasheet's"
        ) from None


def _cec_table() -> list[dict[str, str]]:
    # Importing pvlib would load pandas and scipy for the sake of one file.
    spec = find_spec("pvlib")
    tables = sorted(Path(spec.origin).parent.glob("data/*cec-modules*.csv")) if spec and spec.origin else []
    if not tables:
        raise ModuleNotFoundError(name="pvlib")
    with tables[-1].open(encoding="utf-8", errors="replace", newline="") as stream:
        return list(csv.DictReader(stream))[2:]  # two more rows of header


def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _nearest(name: str, keys: list[str]) -> list[str]:
    """Compare with the ends of the names, since the maker is often left out."""
    ends = {key[-len(name) - 2 :]: key for key in keys}
    return [ends[end] for end in difflib.get_close_matches(name, ends, n=5, cutoff=0.7)]


def row_datasheet(row: dict[str, str]) -> Datasheet:
    """Return the datasheet of a row of the CEC table, with guesses at what that leaves out."""
    isc, voc, cells = float(row["I_sc_ref"]), float(row["V_oc_ref"]), int(row["N_s"])
    silicon = row["Technology"].endswith("c-Si")
    low, high = _SILICON_CELL_VOC
    half_cut = silicon and cells % 2 == 0 and low <= 2 * voc / cells <= high
    if silicon and not half_cut and not low <= voc / cells <= high:
        cells = round(2 * voc / (low + high))  # the table counts shingles, or rows of cells
    in_series = cells // 2 if half_cut else cells
    return Datasheet(
        isc=isc,
        voc=voc,
        imp=float(row["I_mp_ref"]),
        vmp=float(row["V_mp_ref"]),
        isc_coefficient=round(100 * float(row["alpha_sc"]) / isc, 4),
        voc_coefficient=round(100 * float(row["beta_oc"]) / voc, 4),
        cells=cells,
        bypass_diodes=min(3, max(1, in_series // 16)) if silicon else 1,
        half_cut=half_cut,
        technology="silicon" if silicon else _film(row, voc / cells),
    )


def _film(row: dict[str, str], cell_voc: float) -> TechnologyName:
    """The table mostly says only "Thin Film", even of heterojunction silicon, so the figures must tell."""
    fill_factor = float(row["STC"]) / float(row["I_sc_ref"]) / float(row["V_oc_ref"])
    if row["Technology"] == "CdTe" or row["Name"].startswith("First Solar"):
        return "cdte"
    if row["Bifacial"] == "1" or (row["Technology"] != "CIGS" and fill_factor > _HIGHEST_FILM_FILL):
        return "silicon"
    return "a-si" if cell_voc > TECHNOLOGIES["cigs"].cell_voc[1] else "cigs"


def read_pan(path: Path) -> NamedDatasheet:
    """Read a PVsyst module file. Raises UsageError if it gives no possible module."""
    keys = _pan_keys(path)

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
        technology=next((name for part, name in _PAN_FILMS.items() if part in technology), "silicon"),
        bifaciality=bifaciality / 100 if bifaciality > 1 else max(bifaciality, 0.0),
    )
    name = f"{keys.get('manufacturer', '')} {keys.get('model', path.stem)}".strip()
    try:
        return NamedDatasheet(name, fit_module(sheet).datasheet, f"{name}, from {path.name}.{note}")
    except DatasheetError as error:
        raise UsageError(f"--module: the values of {path} cannot be right: {error}") from None


def _pan_keys(path: Path) -> dict[str, str]:
    """Return the first value of each key, in whichever section it stands."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_PAN)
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
