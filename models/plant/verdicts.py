"""A verdict for each point of a batch, from the shipped model. It raises no alarm: one point says little."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.diagnosis.decision import decide
from models.diagnosis.fitting import significant
from models.diagnosis.layout import other_length
from models.diagnosis.onnx_model import shipped
from models.diagnosis.types import Finding, Reason
from models.features.observation import INFERRED_TEMPERATURES, POINT_SCATTER, REAR_LIGHT
from models.kinds import Kind
from models.physics.array import Array
from models.physics.datasheet import TECHNOLOGIES
from models.physics.peaks import usual_temperature
from models.plant.comparison import Expectations
from models.plant.layout import HEAT, Peak, Plant
from models.plant.points import Flag, PointState
from models.plant.robust import filled, log, only
from models.plant.states import Seen
from models.types import Floats, Indices, Mask

_BESIDE = (0.022, 0.08), (0.008, 0.025)  # the model's range of scatter beside sisters: current, voltage
_POINT_FACTOR = 3.0  # one point scatters so much more about its sisters than an hour about the weather
_NO_CURRENT, _NO_VOLTAGE, _SOME_VOLTAGE, _FULL_CURRENT = 0.02, 0.03, 0.3, 0.7  # shares of the expected
_MOST_HEALTHY_LOSS = 0.17  # in dim light even so much may be the sensor's error
_TOO_HIGH = 0.25  # of Vmp: this much more is beyond Voc
_FURTHER_LOSS = 0.15  # beyond a known fault's, which makes a point show something else
_SEEKING, _STILL_MOVING = 30.0, 0.015  # s and share of the voltage, between points of a tracker on its way


class PointOutcome(NamedTuple):
    """What sets a verdict apart from a healthy one."""

    reason: Reason | None = None
    detail: str | None = None
    faults: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Verdicts:
    """By row. NaN is "not known"."""

    outcomes: list[PointOutcome | None]
    irradiance: Floats
    temperature: Floats
    inferred: tuple[Mask, Mask]  # which of those two come from the point itself
    power_loss: Floats
    expected_power: Floats
    stc: tuple[Floats, Floats]  # Vmp and Imp


class Judge:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._least_light = np.array([max(each.min_irradiance, 1.0) for each in plant.inputs])
        self._layouts = np.array([_layout(each.array) for each in plant.inputs])

    def judge(self, seen: Seen, expect: Expectations, doubts: Mapping[int, str]) -> Verdicts:
        """`doubts` has the rows whose sensor is newly in doubt, each with the cause."""
        plant, points, which = self._plant, seen.points, seen.points.which
        own = plant.light_of(which, points.current)
        blind = ~(seen.light > 0)
        light = np.maximum(np.where(blind, own * np.exp(-seen.nature[0]), seen.light), 0.1)
        # The sensors' own readings, where they are the references, are what a verdict shows.
        usual = usual_temperature(light)
        felt = log(points.voltage / plant.usual_voltage(which, light)) - seen.nature[1]
        cold = np.isnan(seen.warmth)
        warmth = np.where(cold, filled(felt) / plant.sensitivity[which], seen.warmth)
        heat = np.clip(usual + warmth / HEAT, *INFERRED_TEMPERATURES)
        shown = filled(points.irradiance, light), filled(points.temperature, heat)
        peak = plant.peak(which, light, heat)
        vmp, imp = peak.vmp * np.exp(seen.nature[1]), peak.imp * np.exp(seen.nature[0])
        # Weather that is inferred from a point leaves it no deviation, but for a voltage beyond any weather.
        free = cold & (heat > INFERRED_TEMPERATURES[0]) & (heat < INFERRED_TEMPERATURES[1])
        vmp = np.where(
            free | points.has(Flag.OPTIMISERS), filled(only(points.voltage, points.voltage > 0), vmp), vmp
        )
        imp = np.where(blind, points.current, imp)
        deviation = log(points.current / only(imp, imp > 0)), log(points.voltage / vmp)
        expected, power = vmp * imp, points.voltage * points.current
        loss = np.maximum(1 - power / only(expected, expected > 0), 0.0)

        outcomes, open_ = self._screened(seen, own, light, peak, deviation, doubts)
        rows = np.flatnonzero(open_)
        if len(rows):
            scatter = self._scatter(seen, expect, light)
            features = self._features(which, light, heat, (blind, cold), peak, deviation, scatter, rows)
            self._classify(seen, features, rows, deviation, peak, loss, outcomes)
        self._name_known(seen, expect, deviation, loss, expected, outcomes)
        conclusive = np.array([each is None or each.reason is None for each in outcomes])
        worked = (power > 0) & (light >= self._least_light[which] / 4)
        there = plant.peak(which, *shown)
        return Verdicts(
            outcomes,
            only(shown[0], worked | np.isfinite(points.irradiance)),
            only(shown[1], worked | np.isfinite(points.temperature)),
            (np.isnan(points.irradiance) & worked, np.isnan(points.temperature) & worked),
            only(filled(loss, 1.0), conclusive),
            only(expected, (worked | conclusive) & (expected > 0)),
            (
                only(points.voltage * plant.vmp[which] / there.vmp, worked),
                only(points.current * plant.imp[which] / only(there.imp, there.imp > 0), worked),
            ),
        )

    def _screened(
        self,
        seen: Seen,
        own: Floats,
        light: Floats,
        peak: Peak,
        deviation: tuple[Floats, Floats],
        doubts: Mapping[int, str],
    ) -> tuple[list[PointOutcome | None], Mask]:
        """Return what needs no model, and the rows that are left for it."""
        points, state = seen.points, seen.state
        least = self._least_light[points.which]
        brightness = filled(points.irradiance, np.fmax(own, seen.sisters_light))
        share, volts = own / np.maximum(brightness, 1.0), points.voltage / peak.voc
        unusable = PointOutcome("bad_sweep", "The operating point lacks a usable voltage or current.")
        seeking = (
            (seen.gap <= _SEEKING) & (np.abs(seen.jump[1]) > _STILL_MOVING) & (np.abs(deviation[1]) > 0.05)
        )
        cases: list[tuple[Mask, PointOutcome | None]] = [
            (
                state == PointState.IMPOSSIBLE,
                PointOutcome("bad_sweep", "The voltage or the current is one that cannot be."),
            ),
            (
                state == PointState.REVERSED,
                PointOutcome("bad_sweep", "The current flows backwards, into the array."),
            ),
            (
                state == PointState.STALE,
                PointOutcome("bad_sensor", "The same values have repeated for too long to be true."),
            ),
            ((state == PointState.MISSING) & ~(points.irradiance < least), unusable),
            (~(brightness >= least), None),
            (
                points.has(Flag.WAITING),
                PointOutcome("not_tracking", "The inverter reports that it is not tracking the maximum."),
            ),
            (
                (share < _NO_CURRENT)
                & (volts > _SOME_VOLTAGE)
                & ((seen.sisters_light < least) | (state == PointState.HELD)),
                PointOutcome("not_tracking", "There is voltage but no current: the inverter is not running."),
            ),
            ((share < _NO_CURRENT) | (volts < _NO_VOLTAGE) & (share > _FULL_CURRENT), None),
            (~(points.voltage > 0), unusable),
            (deviation[1] > _TOO_HIGH, None),
            (
                state == PointState.HELD,
                PointOutcome(
                    "not_tracking", "The point lies above its maximum: the inverter is limiting its power."
                ),
            ),
            (seeking, PointOutcome("not_tracking", "The tracker is still seeking the maximum.")),
        ]
        case = np.select([each for each, _ in cases], range(len(cases)), len(cases))
        fixed = [*(each for _, each in cases), None]
        outcomes = [fixed[each] for each in case.tolist()]
        dark = np.flatnonzero(case == 4)
        for row, value, read, needed in zip(
            *(
                each.tolist()
                for each in (dark, filled(brightness[dark]), points.irradiance[dark], least[dark])
            ),
            strict=True,
        ):
            detail = f"The current is that of {value:.0f} W/m², too dark to judge."
            if read == read:  # not NaN
                detail = f"{read:.0f} W/m² is below the {needed:g} needed to judge."
            outcomes[row] = PointOutcome("low_irradiance", detail)
        for row in np.flatnonzero((case == 7) | (case == 9)).tolist():
            array = self._plant.inputs[points.which[row]].array
            if case[row] == 9:
                ratio = points.voltage[row] / self._plant.usual_voltage(points.which[row], light[row])
                layout = other_length(array, float(ratio)) or "Check the module in the site file."
                outcomes[row] = PointOutcome(
                    "uncertain", f"The voltage is more than these modules give. {layout}"
                )
            elif share[row] < _NO_CURRENT:
                outcomes[row] = PointOutcome(
                    faults=(Finding("open_string", 1.0, {"strings": array.strings}),)
                )
            else:
                extent = {"modules": float(array.modules_per_string)}
                outcomes[row] = PointOutcome(faults=(Finding("short_circuit", 1.0, extent),))
        left = case == len(cases)
        for row, why in doubts.items():
            outcomes[row], left[row] = PointOutcome("bad_sensor", why), False
        return outcomes, left

    def _scatter(self, seen: Seen, expect: Expectations, light: Floats) -> tuple[Floats, Floats]:
        which = seen.points.which
        dimness = np.sqrt(1000 / np.clip(light, 100.0, 1000.0))
        film, weak = self._layouts[which, -2:].T
        by_sensors = POINT_SCATTER[0] * dimness, POINT_SCATTER[1] + film + 2 * weak * np.log(dimness)
        current, voltage = (
            np.where(sisters, np.clip(_POINT_FACTOR * learnt[which] * dimness, *limits), sensors)
            for sisters, learnt, limits, sensors in zip(
                seen.by_sisters,
                (expect.current_scatter, expect.voltage_scatter),
                _BESIDE,
                by_sensors,
                strict=True,
            )
        )
        return current, voltage

    def _features(
        self,
        which: Indices,
        light: Floats,
        heat: Floats,
        inferred: tuple[Mask, Mask],
        peak: Peak,
        deviation: tuple[Floats, Floats],
        scatter: tuple[Floats, Floats],
        rows: Indices,
    ) -> Floats:
        """Return what `models.features.general.point_features` does, for many points at once."""
        strings, groups, per_module, blocked, half_cut, ideality, rear = self._layouts[which[rows], :-2].T
        current, voltage, current_scatter, voltage_scatter = (each[rows] for each in (*deviation, *scatter))
        current = np.where(current > 0, np.maximum(current - rear, 0.0), current)
        peak = Peak(*(each[rows] for each in peak))
        inside = (peak.vmp * np.exp(voltage) - _voltage_at(peak, peak.imp * np.exp(current))) / peak.voc
        strings_lost, diodes_lost = -np.expm1(current) * strings, -np.expm1(voltage) * groups
        whole_strings = np.clip(np.rint(strings_lost), 1, np.maximum(strings - 1, 1))
        soft = [
            inside / 0.02,
            *[0 * inside] * 3,  # a batch has no trend with the light
            current / 0.1,
            current / (2 * current_scatter),
            voltage / 0.03,
            voltage / (2 * voltage_scatter),
            (voltage - current * ideality) / (2 * voltage_scatter),
            strings_lost,
            diodes_lost,
            np.abs(strings_lost - whole_strings) / np.maximum(strings - whole_strings, 1) / current_scatter,
            np.abs(diodes_lost - np.maximum(np.rint(diodes_lost), 1)) / groups / voltage_scatter,
        ]
        weather = heat[rows] / 50, inferred[0][rows], inferred[1][rows]
        layout = np.log(groups), np.log(per_module), 1 / strings, strings > 1, blocked, half_cut
        rest = *np.log([current_scatter, voltage_scatter, light[rows]]), *weather, *layout
        return np.column_stack([*np.arcsinh(soft), *rest, peak.vmp / peak.voc, peak.imp / peak.isc])

    def _classify(
        self,
        seen: Seen,
        features: Floats,
        rows: Indices,
        deviation: tuple[Floats, Floats],
        peak: Peak,
        loss: Floats,
        outcomes: list[PointOutcome | None],
    ) -> None:
        model, points = shipped("point"), seen.points
        classes, odds = model.card.classes, model.run(filled(features))[0]
        healthy = odds[:, [each.healthy for each in classes]].sum(axis=1) > 0.6
        for place in np.flatnonzero(~healthy | (loss[rows] >= _MOST_HEALTHY_LOSS)).tolist():
            row, decision = int(rows[place]), decide(classes, odds[place])
            if decision.state:
                detail = (
                    "The point lies on the healthy curve, above its maximum: the inverter is limiting "
                    "its power."
                )
                outcomes[row] = PointOutcome("not_tracking", detail)
            elif decision.label is None:
                outcomes[row] = PointOutcome("uncertain", decision.why_unsure)
            elif decision.findings and points.flags[row] & Flag.OPTIMISERS:
                # All that is known then is that power is missing.
                extent = {"fraction": round(float(loss[row]), 3)}
                fault = Finding(
                    "low_current", decision.fault_probability or 1.0, extent, ("partial_shading",)
                )
                outcomes[row] = PointOutcome(faults=(fault,))
            elif decision.findings:
                array = self._plant.inputs[points.which[row]].array
                less = -math.expm1(deviation[0][row]), -math.expm1(deviation[1][row])
                ohms = float(points.voltage[row] / points.current[row])
                faults = (
                    Finding(
                        each.kind, each.confidence, _extent(array, each.kind, less, ohms), each.alternatives
                    )
                    for each in decision.findings
                )
                outcomes[row] = PointOutcome(faults=tuple(faults))
            elif loss[row] >= _MOST_HEALTHY_LOSS:
                why = (
                    f"The power is {loss[row]:.0%} low, which the errors of sensors and datasheet could "
                    "just explain."
                )
                outcomes[row] = PointOutcome("uncertain", why)

    def _name_known(
        self,
        seen: Seen,
        expect: Expectations,
        deviation: tuple[Floats, Floats],
        loss: Floats,
        expected: Floats,
        outcomes: list[PointOutcome | None],
    ) -> None:
        """A point that shows a fault which the nights have named, or its usual shade, carries that name."""
        points = seen.points
        for number in np.unique(points.which).tolist():
            if not (signature := expect.signatures[number]) or not (signature.findings or signature.shaded):
                continue
            known = 1 - math.prod(1 - share for _, share in signature.findings)
            named = PointOutcome(faults=tuple(each for each, _ in signature.findings))
            for row in np.flatnonzero(
                (points.which == number) & (seen.state == PointState.TRACKING)
            ).tolist():
                old = outcomes[row]
                if old and old.reason not in (None, "uncertain"):
                    continue
                if old and old.faults and int(points.time[row] // 3600 % 24) in signature.shaded:
                    if loss[row] > known + 0.05 and old.faults[0].kind != "partial_shading":
                        outcomes[row] = PointOutcome(
                            faults=(Finding("partial_shading", old.faults[0].confidence),)
                        )
                elif named.faults and loss[row] < known + _FURTHER_LOSS:
                    outcomes[row] = named
                    # Its references may share the fault, or it may have none.
                    if loss[row] < known / 2:
                        loss[row], expected[row] = (
                            known,
                            points.voltage[row] * points.current[row] / (1 - known),
                        )


def _layout(array: Array) -> tuple[float, ...]:
    sheet = array.module.datasheet
    technology = TECHNOLOGIES[sheet.technology]
    return (
        array.strings,
        array.groups_per_string,
        sheet.groups,
        array.blocking_diodes and array.strings > 1,
        sheet.half_cut,
        array.module.stc.ideality / sheet.voc,
        math.log1p(REAR_LIGHT * sheet.bifaciality),
        technology.scatter,
        technology.weak_light_scatter,
    )


def _voltage_at(peak: Peak, current: Floats) -> Floats:
    """Return the voltage on the curve V = Voc + a·ln(1 − I/Isc) − R·I with this maximum and these ends."""
    bend, slope = np.log(1 - peak.imp / peak.isc), peak.imp / (peak.isc - peak.imp)
    a = (2 * peak.vmp - peak.voc) / (slope + bend)
    ohms = (peak.vmp - a * slope) / peak.imp
    voltage = peak.voc + a * np.log(np.maximum(1 - current / peak.isc, 1e-9)) - ohms * current
    return np.asarray(np.maximum(voltage, 0.0) * (current < peak.isc))


def _extent(array: Array, kind: Kind, less: tuple[float, float], ohms: float) -> dict[str, float]:
    """Return the size that a fault would have if it were of this kind. `less` is of current and voltage."""
    current, voltage = less
    modules = round(max(round(voltage * array.groups_per_string), 1) / array.module.datasheet.groups, 2)
    match kind:
        case "partial_shading" | "bypass_open" if current >= voltage:
            return {"depth": round(current, 2)}
        case "short_circuit" | "partial_shading" | "bypass_open":
            return {"modules": modules}
        case "open_string":
            return {"strings": min(max(round(current * array.strings), 1), array.strings)}
        case "series_resistance" if voltage > 0:
            return {"ohms": significant(ohms * voltage / (1 - voltage))}
        case "shunt_resistance" if current > 0:
            return {"ohms": significant(ohms * (1 - current) / current)}
        case "low_current":
            return {"fraction": round(max(current, 0.0), 3)}
    return {}
