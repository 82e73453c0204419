"""Recognising, in sweeps, shade that comes back at the same hour each day, as a chimney's does."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models.evidence.cases import Case
from models.physics.sun import Location
from models.values import replace

_SLOT = 1800  # s; a shadow moves by minutes from day to day
_DAY = 86400 // _SLOT
_DAYS_KEPT = 10  # a cloudy week casts no shadows, and must not erase the pattern
_DAYS_NEEDED = 2  # before today
_SUNNY = 500.0  # W/m²; a day that reaches this has had shadows
_GONE_AFTER = 10  # sunny days without shade; a low sun is behind cloud on many of them
_KEPT = (1 << (_DAYS_KEPT + 1) * _DAY) - 1


@dataclass(frozen=True)
class ShadeLog:
    """The half hours of the last days in which an array was seen shaded, and unshaded.

    Bit n of each mask stands for the half hour that is n before `slot`.
    """

    slot: int = 0  # half hours since 1970
    shaded: int = 0
    unshaded: int = 0
    standing: Case | None = None  # shade that is known to return, whether or not it is there now
    sunny_day: int = 0  # the last one, in days since 1970
    sunny_days: int = 0  # how many there have been since any shade

    def observe(self, time: datetime, shaded: bool, irradiance: float | None = None) -> "ShadeLog":
        """Return the log with one more conclusive verdict."""
        slot = int(time.timestamp() // _SLOT)
        age = slot - self.slot
        if abs(age) > _DAYS_KEPT * _DAY:
            masks = slot, int(shaded), int(not shaded)
        elif age < 0:  # the clock was set back
            masks = slot, self.shaded >> -age | shaded, self.unshaded >> -age | (not shaded)
        else:
            masks = slot, (self.shaded << age | shaded) & _KEPT, (self.unshaded << age | (not shaded)) & _KEPT
        day, days = self.sunny_day, 0 if shaded else self.sunny_days
        if (irradiance or 0.0) >= _SUNNY and slot // _DAY != day:
            day, days = slot // _DAY, days + (not shaded)
        return ShadeLog(*masks, self.standing if days <= _GONE_AFTER else None, day, days)

    def with_case(self, case: Case, location: Location | None) -> "ShadeLog":
        """Add recurring shade, and the energy that it took, to the standing case."""
        symptom, before = case.symptom, self.standing.energy_lost if self.standing else None
        if location and symptom.usual_hours:
            start, end = symptom.usual_hours
            symptom = replace(symptom, detail=location.sun_in_words((start + (end - start) / 2).timestamp()))
        return replace(self, standing=Case(symptom, case.source, (before or 0.0) + (case.energy_lost or 0.0)))

    def usual_hours(self) -> tuple[datetime, datetime] | None:
        """Return today's start and end of the daily shade, if the latest verdict falls in it."""
        if not self._recurs(0, slack=1):
            return None
        # The latest verdict may be just outside the usual hours, since shadows creep with the season.
        start = end = next((ahead for ahead in (0, 1, -1) if self._recurs(ahead, slack=0)), 0)
        while start > -_DAY // 4 and self._recurs(start - 1, slack=0):
            start -= 1
        while end < _DAY // 4 and self._recurs(end + 1, slack=0):
            end += 1
        return _time(self.slot + start), _time(self.slot + end + 1)

    def daily_hours(self, now: datetime) -> list[tuple[datetime, datetime]]:
        """Return each span of the coming day in which shade would count as recurring."""
        if now - _time(self.slot) > timedelta(days=_DAYS_KEPT):
            return []
        hours: dict[int, tuple[datetime, datetime]] = {}
        for ahead in range(1, _DAY + 1):
            if found := self.observe(_time(self.slot + ahead), shaded=False).usual_hours():
                hours.setdefault(int(found[0].timestamp()) % 86400, found)
        return sorted(hours.values(), key=lambda span: span[0].astimezone().time())

    def _recurs(self, ahead: int, slack: int) -> bool:
        shaded_days = judged_days = 0
        for days in range(1, _DAYS_KEPT + 1):
            age = days * _DAY - ahead
            judged_days += _any(self.shaded | self.unshaded, age, slack)
            # Shade that never lifts is something lying on the array.
            shaded_days += _any(self.shaded, age, slack) and self._lifted(age)
        return shaded_days >= _DAYS_NEEDED and 3 * shaded_days >= judged_days

    def _lifted(self, age: int) -> bool:
        return _any(self.unshaded & ~self.shaded, age, _DAY // 3)


def _any(mask: int, age: int, slack: int) -> bool:
    return bool(mask >> (age - slack) & (1 << 2 * slack + 1) - 1)


def _time(slot: int) -> datetime:
    return datetime.fromtimestamp(slot * _SLOT, UTC)
