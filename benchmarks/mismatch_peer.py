"""Arrays simulated by PVMismatch, whose two-diode cells the shipped model has never seen."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from pvmismatch import PVcell, PVconstants, PVmodule, PVstring, PVsystem
from pvmismatch.pvmismatch_lib.pvmodule import standard_cellpos_pat

from models.curves.curve import Curve
from models.physics.array import Array
from models.physics.circuit import first_quadrant
from models.physics.datasheet import Datasheet
from models.physics.faults import HEALTHY
from models.physics.module import ZERO_CELSIUS, fit_module

CONSTANTS = PVconstants(npts=201)


@dataclass(frozen=True)
class PeerModule:
    """Three bypass groups of two columns each, unless `columns` says otherwise."""

    rows: int
    cell: tuple[tuple[str, float], ...] = ()  # what differs from PVMismatch's own cell
    columns: tuple[int, ...] = (2, 2, 2)
    own_grid: bool = False  # PVMismatch's points as it ships them: a hot curve is then a few straight lines

    @cache  # noqa: B019 - there are few of these, and they live for good
    def array(self, modules_per_string, strings):
        """Return the array as ivwatch gets it: by a datasheet read off this module's curves."""
        fine = replace(self, own_grid=False)
        stc, warm = (fine.curve(1, 1, 1000, t).resampled(2000) for t in (25, 50))
        top = np.argmax(stc.voltage * stc.current)
        isc, voc = stc.current[0], stc.voltage[-1]
        alpha, beta = (warm.current[0] / isc - 1) * 4, (warm.voltage[-1] / voc - 1) * 4
        sheet = Datasheet(
            isc, voc, stc.current[top], stc.voltage[top], alpha, beta, self.rows * sum(self.columns), 3
        )
        return Array(fit_module(sheet), modules_per_string, strings)

    def curve(self, modules_per_string, strings, irradiance, temperature, faults=HEALTHY):
        """Return the curve from 0 V to Voc. Resistors and the bridge are wired onto PVMismatch's strings."""
        light = irradiance * (1 - faults.current_loss) / 1000
        cell = cache(lambda suns: self.one_cell(suns * light, temperature))
        module = cache(lambda groups: self._module(groups, cell))
        chains = [
            [module(groups) for groups in self._groups(modules_per_string, faults, string)]
            for string in range(strings - faults.open_strings)
        ]
        parts = [_string(chain) for chain in chains]
        if faults.bridge:
            (_, a), (_, b) = faults.bridge.start, faults.bridge.end
            lower = _parallel([_string(chains[0][:a]), _string(chains[1][:b])])
            upper = _parallel([_string(chains[0][a:]), _string(chains[1][b:])])
            current = np.linspace(1, -2, 3000) * strings * cell(1).Isc
            parts[:2] = [(sum(np.interp(-current, -i, v) for v, i in (lower, upper)), current)]
        voltage, current = _parallel(parts)
        current = current - voltage / faults.shunt_ohms
        voltage = voltage - current * faults.series_ohms
        inside = (voltage > 0) & (current > 0)
        isc, voc = np.interp(0, voltage, current), np.interp(0, -current, voltage)
        return Curve(np.r_[0, voltage[inside], voc], np.r_[isc, current[inside], 0])

    def under_shadow(self, modules, irradiance, temperature, places, depth):
        """Return the curve of a string with sound diodes, whose cells are shaded at (row, column).

        The modules stand side by side, and the columns are counted on from one to the next.
        """
        lit, dim = (self.one_cell(suns * irradiance / 1000, temperature) for suns in (1, 1 - depth))
        layout = standard_cellpos_pat(self.rows, list(self.columns))
        columns = [column for group in layout for column in group]
        cells = {}
        for row, place in places:
            module, column = divmod(place, len(columns))
            cells.setdefault(module, [lit] * self.rows * len(columns))[columns[column][row]["idx"]] = dim
        chain = [PVmodule(layout, each) for each in cells.values()]
        chain += [PVmodule(layout, lit)] * (modules - len(chain))
        return first_quadrant(Curve(*_string(chain)))

    def one_cell(self, suns, temperature, constants=CONSTANTS):
        kelvin = temperature + ZERO_CELSIUS
        if self.own_grid:
            return PVcell(Ee=max(suns, 1e-4), Tcell=kelvin, **dict(self.cell))
        cell = PVcell(Ee=max(suns, 1e-4), Tcell=kelvin, pvconst=constants, **dict(self.cell))
        # PVMismatch spreads its points down to the current of a cell at its Voc at STC. Left so, a module at
        # 60 °C has under ten points between Isc and Voc.
        cell.VocSTC = cell.Voc + 0.04 - 0.028 * np.log(cell.Ee)
        return cell

    def _groups(self, modules, faults, string):
        """Yield each module as its groups' shades, None for a clear group; shorted groups are left out."""
        groups = []
        for shade in faults.shades:
            groups += [shade] * round(3 * shade.modules) * (shade.string == string)
        shorted = sum(round(3 * short.modules) for short in faults.shorts if short.string == string)
        groups += [None] * (3 * modules - shorted - len(groups))
        for start in range(0, len(groups), 3):
            yield tuple(groups[start : start + 3])

    def _module(self, groups, cell):
        columns = list(self.columns[: len(groups)])
        cells = []
        for shade, width in zip(groups, columns, strict=True):
            count = width * self.rows
            dim = 0 if shade is None else shade.cells or count
            cells += [cell(1 - shade.depth) if n < dim else cell(1) for n in range(count)]
        diodes = [None if shade and shade.bypass_open else -0.5 for shade in groups]
        layout = standard_cellpos_pat(self.rows, columns)
        return PVmodule(layout, cells, Vbypass=diodes if None in diodes else -0.5)


BACK_CONTACT_72 = PeerModule(12)
BACK_CONTACT_96 = PeerModule(12, columns=(2, 4, 2))
FRONT_CONTACT_60 = PeerModule(
    10,
    (
        ("Isc0_T0", 8.9),
        ("Isat1_T0", 1.6e-10),
        ("Isat2_T0", 4e-6),
        ("Rs", 0.005),
        ("Rsh", 6.0),
        ("VRBD", -17.0),
    ),
)


def shorted_as_shipped(module, shorted, irradiance, temperature):
    """Return three strings of ten, one of them shorter, with PVMismatch's own 101 points and their range.

    A hot array's curve is then a few straight lines.
    """
    cell = PVcell(Ee=irradiance / 1000, Tcell=temperature + ZERO_CELSIUS, **dict(module.cell))
    one = PVmodule(standard_cellpos_pat(module.rows, list(module.columns)), cell)
    with np.errstate(divide="ignore"):
        return first_quadrant(system_curve([[one] * (10 - shorted), [one] * 10, [one] * 10]))


def shorted_behind_diodes(module, shorted, irradiance, temperature):
    """Return the same on the fine grid and with blocking diodes, so that the shorter string leaves a step."""
    sound = module.curve(10, 2, irradiance, temperature).resampled(1000)
    short = module.curve(10 - shorted, 1, irradiance, temperature)
    return Curve(sound.voltage, sound.current + short.current_at(sound.voltage))


def aged(module, rng):
    """Return a flash test of a module whose cells have lost current, voltage and fill factor unequally."""
    new = module.one_cell(1, 25)
    loss, spread, shunted = rng.uniform(0.02, 0.16), rng.uniform(0, 0.05), 10 ** -rng.uniform(0, 1.2)
    worn = {"Rs": new.Rs * rng.uniform(1, 2.6), "Isat2_T0": new.Isat2_T0 * 10 ** rng.uniform(0, 0.7)}
    cells = [
        replace(
            module,
            cell=(*module.cell, *worn.items(), ("Rsh", max(new.Rsh * shunted * rng.uniform(0.5, 1.5), 0.6))),
        ).one_cell((1 - loss) * (1 - abs(rng.normal(0, spread))), 25)
        for _ in range(8)
    ]
    chosen = [cells[n] for n in rng.geometric(0.3, module.rows * sum(module.columns)).clip(max=8) - 1]
    return first_quadrant(
        Curve(*_string([PVmodule(standard_cellpos_pat(module.rows, list(module.columns)), chosen)]))
    )


def system_curve(strings):
    """Return PVMismatch's own result for lists of its modules, with nothing added."""
    system = PVsystem(pvstrs=[PVstring(pvmods=modules) for modules in strings])
    return Curve(system.Vsys, system.Isys)


def _string(modules):
    string = PVstring(pvmods=modules)
    voltage, current = string.Vstring, string.Istring
    # Its curves stop a little past Voc, and a shortened string is driven much further.
    slope = (voltage[-1] - voltage[-2]) / (current[-2] - current[-1])
    return np.r_[voltage, voltage[-1] + 500 * slope], np.r_[current, current[-1] - 500]


def _parallel(parts):
    voltage = np.unique(np.concatenate([v for v, _ in parts]))
    return voltage, sum(np.interp(voltage, v, i) for v, i in parts)
