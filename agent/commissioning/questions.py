"""What `ivwatch init` asks on a terminal: a datasheet, a string's length, and the site's place and price."""

import re
import sys
from collections.abc import Mapping
from dataclasses import replace

from pydantic import ValidationError

from agent.commissioning.datasheets import NamedDatasheet
from agent.config.tables import SiteTable
from agent.system.errors import UsageError
from agent.system.output import remark
from models.physics.datasheet import Datasheet, DatasheetError
from models.physics.module import fit_module

# Each figure's question, and a value that suits most silicon modules.
_QUESTIONS = {
    "isc": ("Short-circuit current Isc, in A", None),
    "voc": ("Open-circuit voltage Voc, in V", None),
    "imp": ("Current at maximum power Imp, in A", None),
    "vmp": ("Voltage at maximum power Vmp, in V", None),
    "isc_coefficient": ("Temperature coefficient of Isc, in %/K", 0.05),
    "voc_coefficient": ("Temperature coefficient of Voc, in %/K", -0.28),
    "cells": ("Number of cells, such as 60 or 144", None),
    "bypass_diodes": ("Number of bypass diodes", 3),
}
_DEGREES = r"([-+]?\d+(?:[.,]\d+)?) ?°? ?([{}]?)"
_PLACE = re.compile(rf"{_DEGREES.format('NS')}(?:[,;]? +|[,;]){_DEGREES.format('EW')}", re.IGNORECASE)
_PRICE = re.compile(r"([^\d\s.,-]*) ?(\d*[.,]?\d+) ?([^\d\s/]*)(?: ?/ ?kWh)?")
_HALF_CELL_VOC = 0.45  # V for each cell; a silicon cell has 0.6 to 0.75, so with less they are in two halves


def on_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def ask_module() -> NamedDatasheet:
    """Ask until the figures can be a module's. A second round offers the first's answers."""
    remark("Give the figures of the module's datasheet or label, at STC. Enter takes the value in brackets.")
    answers: dict[str, float] = {}
    while True:
        for key, (question, usual) in _QUESTIONS.items():
            answers[key] = _ask(question, answers.get(key, usual))
        isc, voc, imp, vmp, isc_coefficient, voc_coefficient, cells, diodes = answers.values()
        sheet = Datasheet(isc, voc, imp, vmp, isc_coefficient, voc_coefficient, round(cells), round(diodes))
        sheet = replace(sheet, half_cut=voc < _HALF_CELL_VOC * cells)
        try:
            return NamedDatasheet(
                f"module {sheet.pmp:.0f}", fit_module(sheet).datasheet, "As typed in from the datasheet."
            )
        except DatasheetError as error:
            remark(*error.problems, "Please correct that.")


def site_table(keys: Mapping[str, object]) -> SiteTable:
    """Check what flags or answers say of the site as the site file's own keys are checked."""
    try:
        return SiteTable.model_validate({key: value for key, value in keys.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        flag = first["loc"][0] if first["loc"] else "latitude and --longitude"
        raise UsageError(f"--{flag}: {first['msg'].removeprefix('Value error, ')}") from None


def ask_site(site: SiteTable) -> SiteTable:
    """Ask for whichever of place, time zone and price is not known yet. Each may be left open."""
    questions = {
        "latitude": ("Latitude and longitude, such as 48.1, 11.6", _place),
        "timezone": ("Time zone, such as Europe/Berlin", lambda text: {"timezone": text}),
        "price": ("Price of a kWh, such as 0.28 EUR", _price),
    }
    for key, (question, read) in questions.items():
        while getattr(site, key) is None and (text := _line(f"{question} (Enter skips)")):
            try:
                site = site_table(site.model_dump() | read(text))
            except UsageError as error:
                remark(str(error).removeprefix("--"))
    return site


def _place(text: str) -> dict[str, object]:
    if not (match := _PLACE.fullmatch(text)):
        raise UsageError("Give two numbers in degrees; south and west are negative.")
    latitude, longitude = (
        float(match[at].replace(",", ".")) * (-1 if match[at + 1].upper() in ("S", "W") else 1)
        for at in (1, 3)
    )
    return {"latitude": latitude, "longitude": longitude}


def _price(text: str) -> dict[str, object]:
    if not (match := _PRICE.fullmatch(text)):
        raise UsageError("Give a number, and its currency if you like.")
    currency = match[1] or match[3]
    return {"price": float(match[2].replace(",", "."))} | ({"currency": currency} if currency else {})


def ask_length(question: str, guess: int) -> int:
    """Ask how many modules a string has that seems shorter than the others."""
    remark(question)
    while text := _line(f"Modules in this string [{guess}]"):
        if text.isdecimal() and len(text) < 4 and 1 <= int(text) <= 200:
            return int(text)
        remark("Give a whole number from 1 to 200.")
    return guess


def _ask(question: str, default: float | None) -> float:
    while (text := _line(question + ("" if default is None else f" [{default:g}]"))) is not None:
        text = text.replace(",", ".")
        if not text and default is not None:
            return default
        if number := re.fullmatch(r"([-+]?(?:\d{1,4}\.?\d*|\.\d+)) ?(?:[AV]|%.{0,4})?", text):
            return float(number[1])
        remark("That is no number in this unit.")
    raise UsageError("the datasheet was left unfinished, and nothing is written")


def _line(question: str) -> str | None:
    """Return the answer, or None at the end of input."""
    sys.stderr.write(f"{question}: ")  # standard output may be the site file
    sys.stderr.flush()
    line = sys.stdin.readline()
    return line.strip().replace("−", "-").replace("–", "-") if line else None
