"""Asks for a module's datasheet on a terminal."""

import re
import sys
from dataclasses import replace

from agent.commissioning.cec import Entry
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
_HALF_CELL_VOC = 0.45  # V for each cell; a silicon cell has 0.6 to 0.75, so with less they are in two halves


def on_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def ask_module() -> Entry:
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
            return Entry(
                f"module {sheet.pmp:.0f}", fit_module(sheet).datasheet, "As typed in from the datasheet."
            )
        except DatasheetError as error:
            remark(*error.problems, "Please correct that.")


def _ask(question: str, default: float | None) -> float:
    while True:
        # Standard output may be the site file.
        sys.stderr.write(f"{question}{'' if default is None else f' [{default:g}]'}: ")
        sys.stderr.flush()
        line = sys.stdin.readline()
        if not line:
            raise UsageError("the datasheet was left unfinished, and nothing is written")
        text = line.strip().replace(",", ".").replace("−", "-").replace("–", "-")
        if not text and default is not None:
            return default
        if number := re.fullmatch(r"([-+]?(?:\d{1,4}\.?\d*|\.\d+)) ?(?:[AV]|%.{0,4})?", text):
            return float(number[1])
        remark("That is no number in this unit.")
