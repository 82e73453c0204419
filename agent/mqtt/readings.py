"""Each array's present values for a dashboard. Unlike its latest verdict, they do not outlive their truth."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from agent.config.settings import ArraySettings
from agent.messages.health import ASLEEP
from agent.messages.verdict import IDLE_REASONS, Readings, Verdict
from agent.mqtt.topics import Topics
from agent.store.store import Store
from agent.system.times import in_zone
from models.plant.record import Column

_MISSED = 3  # intervals without a verdict, after which the last is stale: one failed poll is no news
_SHORTEST_LIFE = 10.0  # s; a sweep itself can take a few
_LATE = 10  # s by which the publisher may be late in renewing a message
_NIGHT = 20.0  # W/m²; below it an array gives under 2 % of its rating, and its inverter stops


@dataclass(frozen=True)
class Pace:
    """How often an array is measured, and by which devices."""

    interval: float = 300.0  # s
    devices: tuple[str, ...] = ()
    idle_stride: int = 1  # of verdicts that it is dark or idle, one in so many is stored

    @classmethod
    def of(cls, array: ArraySettings, idle_stride: int = 1) -> Self:
        interval = array.point_interval if array.inverter else array.interval
        return cls(interval, tuple(use.name for use in (array.tracer, array.inverter) if use), idle_stride)

    @property
    def life(self) -> float:
        """The seconds for which a verdict stands for the present."""
        return max(_MISSED * self.interval, _SHORTEST_LIFE)

    @property
    def expiry(self) -> int:
        """The seconds after which a subscriber that hears nothing should drop the values."""
        return round(self.life) + _LATE


class Dashboard:
    """Makes the messages. While values hold with no new verdict, as at night, their message is renewed."""

    def __init__(self, store: Store, topics: Topics, paces: Mapping[str, Pace]) -> None:
        self._store, self._paces = store, paces
        self._topics = {array: topics.readings(array) for array in paces}
        self._started = time.monotonic()
        self._made: dict[str, tuple[object, str]] = {}  # each array's message, with what it was made from
        self._verdicts: dict[str, tuple[str, Readings, bool]] = {}  # payload, its readings, and whether idle

    def state(self, verdicts: Mapping[str, str]) -> dict[str, str]:
        """Return the payloads by topic, given those of the latest verdicts."""
        now, measured, devices = time.monotonic(), self._store.measured_at(), self._store.device_states()
        for array, pace in self._paces.items():
            age = now - measured.get(array, self._started)
            readings, idle = (
                self._of_verdict(array, verdicts[array]) if array in measured else (_UNKNOWN, False)
            )
            if age > pace.life + idle * (pace.idle_stride - 1) * pace.interval:
                readings = _UNKNOWN
            if pace.devices and all(devices.get(name) == ASLEEP for name in pace.devices):
                readings = _SLEEPING
            # Twice in a life is often enough for a subscriber's expiry.
            renewals = 0 if readings is _UNKNOWN else age // (pace.life / 2)
            source = measured.get(array), id(readings), renewals
            if array not in self._made or self._made[array][0] != source:
                stamped = datetime.now(UTC)
                stamp = (
                    {}
                    if readings is _UNKNOWN
                    else {"time": stamped, "energy_today": self._energy_today(array, stamped)}
                )
                self._made[array] = source, readings.model_copy(update=stamp).encode()
        return {topic: self._made[array][1] for array, topic in self._topics.items()}

    def _energy_today(self, array: str, now: datetime) -> float | None:
        midnight = in_zone(in_zone(now).replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=None))
        day, hour = divmod(math.ceil(midnight.timestamp() / 3600), 24)
        days = self._store.days(array, day, day + 3)
        joules = [
            sums[hour * (each == day) :, [Column.ENERGY, Column.HELD_ENERGY]].sum()
            for each, sums in days.items()
        ]
        return round(float(sum(joules)) / 3600, 1) if joules else None

    def _of_verdict(self, array: str, payload: str) -> tuple[Readings, bool]:
        if array not in self._verdicts or self._verdicts[array][0] != payload:
            verdict = Verdict.model_validate_json(payload)
            self._verdicts[array] = payload, _readings(verdict), verdict.reason in IDLE_REASONS
        return self._verdicts[array][1:]


def _readings(verdict: Verdict) -> Readings:
    power = verdict.power
    if power is None and verdict.reason == "low_irradiance" and (verdict.irradiance or 0) < _NIGHT:
        power = 0.0
    return Readings(
        power=power and max(power, 0.0),
        power_loss=verdict.power_loss,
        irradiance=verdict.irradiance,
        temperature=verdict.temperature,
        verdict=verdict.faults[0].kind if verdict.faults else verdict.status,
    )


_UNKNOWN = Readings()
_SLEEPING = Readings(power=0.0, verdict="inconclusive")
