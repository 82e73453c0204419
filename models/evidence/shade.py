"""Recognising shade that comes back at the same hour each day, as a chimney's or a tree's does."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

_SLOT = 1800  # s; a shadow moves by minutes from day to day
_DAY = 86400 // _SLOT
_DAYS_KEPT = 10  # a cloudy week casts no shadows, and must not erase the pattern
_DAYS_NEEDED = 2  # before today
_KEPT = (1 << (_DAYS_KEPT + 1) * _DAY) - 1


@dataclass(frozen=True)
class ShadeLog:
    """The half hours of the last days in which an array was seen shaded, and unshaded.

    Bit n of each mask stands for the half hour that is n before `slot`.
    """

    slot: int = 0  # half hours since 1970
    shaded: int = 0
    unshaded: int = 0

    def observe(self, time: datetime, shaded: bool) -> "ShadeLog":
        """Return the log with one more conclusive verdict."""
        slot = int(time.timestamp() // _SLOT)
        age = slot - self.slot
        if not 0 <= age <= _DAYS_KEPT * _DAY:
            return ShadeLog(slot, int(shaded), int(not shaded))
        return ShadeLog(
            slot, (self.shaded << age | shaded) & _KEPT, (self.unshaded << age | (not shaded)) & _KEPT
        )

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
