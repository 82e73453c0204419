"""Module types and layouts to train on."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
import pvlib

from models.physics.array import Array
from models.physics.datasheet import TECHNOLOGIES, Datasheet, DatasheetError
from models.physics.module import Module, fit_module
from models.training.draws import log_uniform, pick


def cec_datasheets(count: int, rng: np.random.Generator) -> list[Datasheet]:
    """Return random entries of the California Energy Commission's table, as pvlib ships it."""
    table = pvlib.pvsystem.retrieve_sam("CECMod")
    rows = (table.iloc[:, column] for column in rng.choice(table.shape[1], count, replace=False))
    return [
        Datasheet(
            row.I_sc_ref,
            row.V_oc_ref,
            row.I_mp_ref,
            row.V_mp_ref,
            100 * row.alpha_sc / row.I_sc_ref,
            100 * row.beta_oc / row.V_oc_ref,
            int(row.N_s),
            _diodes(int(row.N_s), rng),
        )
        for row in rows
    ]


def module_types(count: int, rng: np.random.Generator) -> list[Module]:
    """Return about `count` different modules: two in three from the CEC table, the rest made up."""
    sheets = [
        *cec_datasheets(count * 2 // 3, rng),
        *_made_up(count // 4, rng),
        *_thin_films(count // 12, rng),
    ]
    # The table lists one module under many brands, and twins must not end up on both sides of a split.
    distinct = {(sheet.isc, sheet.voc, sheet.imp, sheet.vmp): sheet for sheet in sheets}
    modules = []
    for sheet in distinct.values():
        with contextlib.suppress(DatasheetError):
            modules.append(fit_module(sheet))
    return [modules[index] for index in rng.permutation(len(modules))]


def any_array(modules: Sequence[Module], rng: np.random.Generator) -> Array:
    """Return one of the modules in a layout of 1 to 32 in series and 1 to 8 strings."""
    module = pick(rng, modules)
    if rng.random() < 0.25:
        return Array(module, 1, 1)
    in_series = round(log_uniform(rng, 0.9, 32.4)) if rng.random() < 0.5 else int(rng.integers(2, 33))
    strings = pick(rng, (1, 1, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5, 6, 7, 8))
    return Array(module, in_series, strings, blocking_diodes=strings > 1 and rng.random() < 0.3)


def _diodes(cells: int, rng: np.random.Generator) -> int:
    if cells < 12:
        return 0
    usual = 2 if cells <= 40 else 3
    return min(pick(rng, (*[usual] * 9, 1, 2, 4)), cells)


def _made_up(count: int, rng: np.random.Generator) -> Iterator[Datasheet]:
    """The table dates from 2019, so it lacks today's half-cut modules; it has few small ones, too."""
    for _ in range(count):
        modern = rng.random() < 0.7
        cells = pick(rng, (54, 60, 66, 72, 78) if modern else (9, 20, 36, 36, 48, 96))
        voc = cells * (rng.uniform(0.67, 0.745) if modern else rng.uniform(0.59, 0.72))
        isc = rng.uniform(10, 18.5) if modern else rng.uniform(0.6, 9)
        imp = isc * (rng.uniform(0.93, 0.96) if modern else rng.uniform(0.89, 0.95))
        vmp = voc * (rng.uniform(0.82, 0.855) if modern else rng.uniform(0.78, 0.85))
        beta = rng.uniform(-0.29, -0.22) if modern else rng.uniform(-0.38, -0.26)
        if rng.random() < 0.12:  # a datasheet that promises little
            imp, vmp = imp * rng.uniform(0.92, 1), vmp * rng.uniform(0.91, 1)
        count = cells * 2 if modern else cells
        yield Datasheet(isc, voc, imp, vmp, rng.uniform(0.03, 0.06), beta, count, _diodes(cells, rng), modern)


def _thin_films(count: int, rng: np.random.Generator) -> Iterator[Datasheet]:
    """The table names the material of few thin films. These span the fill factors of 1998 to today."""
    for _ in range(count):
        name = pick(rng, [name for name in TECHNOLOGIES if name != "silicon"])
        maturity = rng.uniform(0, 0.5 if name == "a-si" else 1)
        cells, isc = int(rng.integers(20, 270)), rng.uniform(1, 5)
        voc = cells * rng.uniform(*TECHNOLOGIES[name].cell_voc)
        imp = isc * (0.8 + 0.12 * maturity + rng.normal(0, 0.012))
        vmp = voc * (0.69 + 0.13 * maturity + rng.normal(0, 0.012))
        alpha, beta = rng.uniform(0.01, 0.09), rng.uniform(-0.43, -0.22)
        yield Datasheet(isc, voc, imp, vmp, alpha, beta, cells, pick(rng, (0, 1, 1)), technology=name)
