"""A datasheet from an entry of one of pvlib's module tables."""

import math
from dataclasses import replace
from typing import Any, Protocol

from agent.commissioning.datasheets import row_datasheet
from ivwatch._values import Error
from models.physics.datasheet import Datasheet, TechnologyName

# Each key of the CEC table that is needed, and the Sandia table's for it
_KEYS = {
    "I_sc_ref": "Isco",
    "V_oc_ref": "Voco",
    "I_mp_ref": "Impo",
    "V_mp_ref": "Vmpo",
    "alpha_sc": "Aisc",
    "beta_oc": "Bvoco",
    "N_s": "Cells_in_Series",
}
_THIN_FILMS: dict[str, TechnologyName] = {
    "CdTe": "cdte",
    "CIGS": "cigs",
    "CIS": "cigs",
    "2-a-Si": "a-si",
    "3-a-Si": "a-si",
}


class Entry(Protocol):
    """A pandas Series or a dict."""

    def get(self, key: str, /) -> Any: ...


def entry_datasheet(entry: Entry) -> Datasheet:
    if not hasattr(entry, "get"):
        raise TypeError(f"module must be an ivwatch.Module or an entry of a pvlib table, not {entry!r}")
    sandia = entry.get("Isco") is not None
    material = str(entry.get("Material" if sandia else "Technology") or "c-Si")
    silicon = material not in (*_THIN_FILMS, "Thin Film", "GaAs")
    row = {"Technology": "c-Si" if silicon else material}
    for cec, other in _KEYS.items():
        key = other if sandia else cec
        try:
            value = float(entry.get(key))
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value) or (value <= 0 and cec not in ("alpha_sc", "beta_oc")):
            raise Error(f"this is no entry of pvlib's CECMod or SandiaMod table: it has no usable {key}")
        row[cec] = str(math.ceil(value) if cec == "N_s" else value)
    if sandia:  # whose coefficient of Isc is relative
        row["alpha_sc"] = str(float(row["alpha_sc"]) * float(row["I_sc_ref"]))
    # These tell one thin film from another. Only a Series has a name, in which pvlib joins words by "_".
    row["STC"] = str(float(row["I_mp_ref"]) * float(row["V_mp_ref"]))
    row["Name"] = str(getattr(entry, "name", "")).replace("_", " ")
    row["Bifacial"] = "1" if entry.get("Bifacial") in (1, "1") else "0"
    sheet = row_datasheet(row)
    return replace(sheet, technology=_THIN_FILMS.get(material, sheet.technology))
