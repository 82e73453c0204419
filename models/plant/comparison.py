"""Sets each point against last night's signature, the sensors, and the other inputs' latest points.

That shows whether the inverter holds the array off its maximum, and what light and warmth the point should
reflect. Currents and voltages are shares of the rated, so a current is nearly the light in suns.
"""

from collections.abc import Sequence

import numpy as np

from models.physics.peaks import usual_temperature
from models.plant.layout import HEAT, Plant
from models.plant.memory import InputMemory
from models.plant.model import LIGHT_KNOTS
from models.plant.points import Flag, Points, PointState
from models.plant.robust import any_of, filled, log, only, quantile
from models.types import Floats, Indices, Mask

NO_CURRENT, FAINT, NO_VOLTAGE = 0.006, 0.02, 0.15  # a meter's offset, or snow, may give a faint current
_RUNNING = 0.45  # of the voltage; below it, an inverter that is starting up reports odd currents
_SAME_LIGHT = 60.0  # s for which a sister's point says what the light is
_OTHER_PLANE = 0.3  # of the light in another plane, which this one has at least
# A voltage so far above the expected is off the maximum: by what it is known from, before the signature is
# learnt and after. While the sensor shows that current is missing from a high output, less will do.
_RAISED_BY_PROBE, _RAISED_BY_PAST = (0.1, 0.055), (0.22, 0.075)
_CLIPPED, _CLIPPED_RAISED, _HIGH_OUTPUT = -0.035, 0.025, 0.5
_CLEARLY_RAISED = 0.07
_OPEN_CIRCUIT, _NEARLY_OPEN = 0.1, 0.08  # above the usual voltage, and below that of an open circuit
_DIM, _HALF_SUN = 80.0, 500.0  # W/m²
_LACKING = 0.7  # of a sister's current


class Expectations:
    """The inputs' signatures as arrays. They change once a day."""

    def __init__(self, plant: Plant, memories: Sequence[InputMemory]) -> None:
        self.plant, self.signatures = plant, [memory.signature for memory in memories]
        self.learnt = np.array([each is not None for each in self.signatures])
        none = [0.0] * len(LIGHT_KNOTS)
        self._knots = {
            name: np.array([(each and getattr(each, name)) or none for each in self.signatures])
            for name in ("current", "voltage", "irradiance", "temperature")
        }
        self.heat, self.current_scatter, self.voltage_scatter = (
            np.array([getattr(each, name) if each else 0.0 for each in self.signatures])
            for name in ("heat", "current_scatter", "voltage_scatter")
        )
        self.losses, self.accepted = (
            np.array([getattr(each, name) if each else (0.0,) * 3 for each in self.signatures])
            for name in ("losses", "accepted")
        )
        self.probe_believed = np.array(["loose_probe" not in memory.conditions for memory in memories])

    def at(self, name: str, which: Indices, light: Floats) -> Floats:
        place = np.interp(filled(log(light)), np.log(LIGHT_KNOTS), np.arange(len(LIGHT_KNOTS)))
        below, knots = np.minimum(place.astype(np.intp), len(LIGHT_KNOTS) - 2), self._knots[name]
        return np.asarray(
            knots[which, below] + (knots[which, below + 1] - knots[which, below]) * (place - below)
        )


class Comparison:
    """What is made of each row of `points`. `partners` has, for each, the rows of other inputs' points.

    The public attributes are the fields of the same names in `states.Seen`.
    """

    def __init__(
        self,
        plant: Plant,
        expect: Expectations,
        points: Points,
        state: Indices,
        partners: Indices,
        same_plane: Mask,
    ) -> None:
        self._plant, self._expect, self._points = plant, expect, points
        self._partners, self._same_plane = partners, same_plane
        which = points.which
        self._current, self._voltage = points.current / plant.imp[which], points.voltage / plant.vmp[which]
        self._accepted, self._losses = expect.accepted[which].T, expect.losses[which].T
        self._valid = state == PointState.TRACKING
        self._running = self._valid & (self._voltage > _RUNNING) & (self._current > FAINT)

        self._read_weather()
        self._find_daylight()
        self._measure_rise()
        off = self._is_off()
        held = np.where(off, self._is_parked(), self._is_held())
        self.state = np.where(held, PointState.HELD, np.where(off, PointState.OFF, state))
        self._choose_references(self._running & ~held & ~off)

    def _theirs(self, values: Floats, chosen: Mask) -> Floats:
        """Return, for each point, the values of those of its partners that are chosen."""
        return only(values[self._partners], (self._partners >= 0) & chosen[self._partners])

    def _read_weather(self) -> None:
        """Find what each point says of the weather, were its array sound, and what its sensors say."""
        plant, expect, points, which = self._plant, self._expect, self._points, self._points.which
        accepted = self._accepted
        self._own_light = plant.light_of(which, points.current)
        # The light that warms the cells is more than a current with a known loss implies.
        felt = self._felt_light = self._own_light * np.exp(-accepted[0] - self._losses[0])
        self.nature = (
            expect.at("current", which, self._own_light) + accepted[0],
            expect.at("voltage", which, felt) + accepted[1] + accepted[2] * points.current,
        )
        self._light = self._own_light * np.exp(-self.nature[0])
        voltage = log(points.voltage / plant.usual_voltage(which, felt)) - self.nature[1]
        self._warmth = only(voltage, ~points.has(Flag.OPTIMISERS)) / plant.sensitivity[which]
        self._sensor = points.irradiance * np.exp(-expect.at("irradiance", which, points.irradiance))
        probe = HEAT * (points.temperature - usual_temperature(felt)) - expect.at("temperature", which, felt)
        self._probe = only(probe, expect.probe_believed[which])

    def _find_daylight(self) -> None:
        output = self._theirs(1000 * self._current * np.minimum(self._voltage, 1.0), self._running)
        self.sisters_light = filled(quantile(only(output, self._same_plane), 0.6))
        elsewhere = _OTHER_PLANE * quantile(output, 0.6)
        self.daylight = np.fmax(
            np.fmax(self._points.irradiance, only(self.sisters_light, self.sisters_light > 0)),
            only(elsewhere, elsewhere > 100),
        )

    def _measure_rise(self) -> None:
        """Find how far each voltage lies above the expected, and from where on that is off the maximum."""
        plant, expect, which, losses = self._plant, self._expect, self._points.which, self._losses
        own, felt = self._own_light, self._felt_light
        # What was learnt in dim light is too unsure to say that a voltage is raised.
        in_good_light = expect.at("voltage", which, 0 * own + LIGHT_KNOTS[2])
        lowered = np.maximum(in_good_light - expect.at("voltage", which, felt), 0.0)
        if losses[0].any():  # that loss may just have been mended
            mended = log(plant.usual_voltage(which, own) / plant.usual_voltage(which, felt))
            lowered += np.maximum(mended, 0.0)
        known = (lowered + losses[1] + losses[2] * self._points.current) / plant.sensitivity[which]
        self._rise = self._warmth - known - filled(self._probe, expect.heat[which])
        learnt = expect.learnt[which].astype(np.intp)
        by_past, by_probe = np.array(_RAISED_BY_PAST)[learnt], np.array(_RAISED_BY_PROBE)[learnt]
        self._limit = np.where(np.isnan(self._probe), by_past, by_probe)
        self._high = self._current * self._voltage > _HIGH_OUTPUT
        raised = self._theirs(self._light, self._running & (self._rise > _CLEARLY_RAISED))
        self.beside_raised = any_of(np.isfinite(raised), 1)

    def _is_off(self) -> Mask:
        current = self._current
        none = (current < NO_CURRENT) | (self._voltage < NO_VOLTAGE / 3)
        return np.asarray(self._valid & (none | (current < FAINT) & (current < 0.03 * self.daylight / 1000)))

    def _is_held(self) -> Mask:
        """Find the points with current that the inverter holds above their maximum."""
        points, light, running, rise, limit = (
            self._points,
            self._light,
            self._running,
            self._rise,
            self._limit,
        )
        lacks = log(light / only(self._sensor, self._sensor > 0)) - self._losses[0]
        held = running & (light > _DIM) & (rise > limit) & ~(lacks > _CLIPPED)
        held |= running & (rise > 1.3 * limit) & (lacks < -1)
        # An inverter limits all its inputs, or one at its very top. Else it is shade that raises the voltage.
        free = running & (rise < limit / 2) & (light > LIGHT_KNOTS[1])
        held &= self._high | ~np.isfinite(self._theirs(light, free)).any(axis=1)
        clipped = self._high & (lacks < _CLIPPED) & (rise > np.maximum(_CLIPPED_RAISED, limit / 2))
        held |= running & clipped & self._expect.learnt[points.which]
        return np.asarray(held | running & points.has(Flag.WAITING) | self._valid & points.has(Flag.LIMITED))

    def _is_parked(self) -> Mask:
        """Find the points without current that the inverter has left at open circuit on purpose.

        One that limits its power may park an input before it throttles the other, whose voltage is then
        nearly as high.
        """
        plant, expect, which = self._plant, self._expect, self._points.which
        half_sun = 0 * self._own_light + _HALF_SUN
        level = (
            log(self._voltage) - expect.at("voltage", which, half_sun) - self._accepted[1] - self._losses[1]
        )
        level = level - log(plant.usual_voltage(which, half_sun) / plant.vmp[which])
        throttled = self._running & ~self._high & (self._rise > self._limit / 2)
        beside = quantile(self._theirs(level, throttled), 0.5)
        parked = (level - expect.heat[which] > _OPEN_CIRCUIT) & (beside - level > -_NEARLY_OPEN)
        said = self._points.has(Flag.LIMITED) & (self._voltage > 0.5) & (self.sisters_light < 300)
        return np.asarray(parked | said)

    def _choose_references(self, tracking: Mask) -> None:
        """Take the light and the warmth from the other inputs, or else from the sensors."""
        points, partners, light = self._points, self._partners, self._light
        # A partner with an open fault serves only where there is no other.
        faulty = any_of(self._losses != 0, 0)
        has_sound = any_of((tracking & ~faulty)[partners], 1)[:, None]
        serves = tracking[partners] & (~faulty[partners] | ~has_sound)
        now = points.time[:, None] - points.time[partners] <= _SAME_LIGHT
        sisters = quantile(only(self._theirs(light, tracking), self._same_plane & now & serves), 0.6)
        plausible = (light > LIGHT_KNOTS[1]) & (self._rise < _CLEARLY_RAISED)
        plausible |= ~self._expect.learnt[points.which]
        # A sister that lacks current is warmer than that current implies.
        dimmer = self._same_plane & (light[partners] < _LACKING * light[:, None])
        others = quantile(only(self._theirs(self._warmth, plausible), serves & ~dimmer), 0.6)
        # What the sisters suffer too shows only against the sensors.
        self.by_sisters = sisters > 0.85 * filled(self._sensor), others > filled(self._probe, -np.inf) - 0.06
        self.light = np.where(self.by_sisters[0], sisters, self._sensor)
        self.warmth = only(np.where(self.by_sisters[1], others, self._probe), ~points.has(Flag.OPTIMISERS))
        self.deviation = (
            log(light / only(self.light, self.light > 0)),
            (self._warmth - self.warmth) * self._plant.sensitivity[points.which],
        )
