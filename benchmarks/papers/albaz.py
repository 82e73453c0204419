"""Albaz and Saci (2024), chapter III: the power of four strings of four modules under faults, at STC."""

from benchmarks.papers.tables import show
from models.physics.array import Array, Simulator
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY, Bridge, Faults, Shade, Short
from models.physics.module import Fitted, Module, fit_module

# Table III.1, whose Voc coefficient of 0.036099 is a misprint
SHEET = Datasheet(7.84, 36.3, 7.35, 29.0, 0.102, -0.36099, 60, 1)
MODULES = {
    "table III.1": Module(SHEET, Fitted(0.98119 * 60 * 0.0256926, 0.39381, 1 / 313.0553)),
    "datasheet fit": fit_module(SHEET),
}
CASES = {
    "two strings at 500 W/m²": (Faults(shades=(Shade(4, 0.5, 0), Shade(4, 0.5, 1))), 0.7539),
    "two strings at 500 and 300 W/m²": (
        Faults(shades=tuple(Shade(2, depth, string) for string in (0, 1) for depth in (0.5, 0.7))),
        0.6593,
    ),
    "one bypass diode shorted": (Faults(shorts=(Short(1),)), 0.8176),
    "one in each of two strings": (Faults(shorts=(Short(1, 0), Short(1, 1))), 0.7809),
    "line-line across two modules": (Faults(bridge=Bridge((0, 1), (1, 3))), 0.7637),
}


def power(module, faults):
    return Simulator(Array(module, 4, 4, blocking_diodes=True), 1000, 25).curve(faults).peak_power


def run(quick):
    rows = [["healthy, W", *(round(power(module, HEALTHY)) for module in MODULES.values()), 3379]]
    for case, (faults, paper) in CASES.items():
        rows.append([case, *(power(m, faults) / power(m, HEALTHY) for m in MODULES.values()), paper])
    rows.append(["line-line across six modules", *["wiring unknown"] * len(MODULES), 0.5452])
    show("Albaz and Saci: share of the healthy power, %", ["Case", *MODULES, "paper"], rows)
