"""Verdicts on small shadows over sound bypass diodes, as PVMismatch simulates them cell by cell."""

import itertools
import math
import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.mismatch_peer import BACK_CONTACT_72, BACK_CONTACT_96, FRONT_CONTACT_60
from benchmarks.simulated import GOOD_LIGHT, Plant, named, share
from models.diagnosis.diagnoser import Diagnoser
from models.kinds import KINDS
from models.training.draws import pick

MODULES = (BACK_CONTACT_72, BACK_CONTACT_96, FRONT_CONTACT_60)
LENGTHS = (1, 2, 3, 6, 10, 14)
CELLS = (1, 2, 3, 4, 6, 9, 12, 16, 20, 25)
DEPTHS = (0.3, 0.6, 0.9)
FORMS = ("pole", "patch", "edge")  # on one module; a "row" runs on along the edge of the next
VISIBLE = 0.03  # of the power; a datasheet's tolerance can hide a shadow that costs less


def places(module, length, form, cells):
    """Return the row and column of each cell under a shadow that grows from a corner of the string."""
    width = {
        "pole": math.ceil(cells / module.rows),
        "patch": math.ceil(cells**0.5),
        "edge": sum(module.columns),
        "row": sum(module.columns) * length,
    }
    return [divmod(cell, width[form]) for cell in range(cells)]


def shadows(rng, forms=FORMS, modules=MODULES, every=1):
    """Yield the diagnosis of each shadow from the datasheet, and the share of the power that it costs."""
    for module, length, form, cells, depth in list(itertools.product(modules, LENGTHS, forms, CELLS, DEPTHS))[
        ::every
    ]:
        plant = Plant(module, (length, 1), (pick(rng, (1, -1)), pick(rng, (1, -1))))
        irradiance = rng.uniform(*GOOD_LIGHT)
        weather = irradiance, rng.uniform(0, 35) + 0.028 * irradiance
        curve = module.under_shadow(length, *weather, places(module, length, form, cells), depth)
        loss = 1 - curve.peak_power / module.curve(length, 1, *weather).peak_power
        yield Diagnoser(plant.array).diagnose(plant.read(curve, *weather, rng)), loss


def is_hazard(diagnosis):
    return any(KINDS[fault.kind].hazard in ("major", "critical") for fault in diagnosis.faults)


def is_shade(diagnosis):
    return bool(diagnosis.faults) and diagnosis.faults[0].kind == "partial_shading"


def main(seed=1):
    own_grid = [replace(module, own_grid=True) for module in MODULES]
    for title, forms, modules in (
        ("On one module", FORMS, MODULES),
        ("The same on PVMismatch's own grid", FORMS, own_grid),
        ("Along the edge of several modules", ["row"], MODULES),
    ):
        found = list(shadows(np.random.default_rng(seed), forms, modules))
        print(
            f"{title}\n  a hazard's name (target: under 1 %): {share([is_hazard(each) for each, _ in found])}"
        )
        print(f"  named as shade (95 %): {share([is_shade(each) for each, _ in found])}")
        costly = [each for each, loss in found if loss >= VISIBLE]
        print(f"  of those that cost {VISIBLE:.0%} or more: {share(list(map(is_shade, costly)))}")
        print(f"  {dict(Counter(named(each) for each, _ in found).most_common())}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
