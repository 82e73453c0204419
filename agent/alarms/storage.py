"""The alarm of the store itself: it cannot be written, or something in it has been lost."""

from dataclasses import replace
from datetime import datetime

from agent.alarms.alarm import STORAGE_FAULT, Alarm, Notice
from agent.alarms.book import AlarmBook
from agent.messages.event import AlarmChange

_FAILING, _LOST = "failing", "lost"  # the alarm's holders


def follow_storage(
    book: AlarmBook, site: str, problem: str | None, lost: str | None, time: datetime
) -> list[AlarmChange]:
    """Bring the site's alarm in line with why the store cannot be written, and with what it has lost."""
    alarms = dict(book.alarms(site))
    old = alarms.pop(STORAGE_FAULT, None)
    if not (old or problem or lost):
        return []
    if holders := tuple(name for name, cause in ((_FAILING, problem), (_LOST, lost)) if cause):
        notice = _notice(problem, lost)
        alarm = replace(old or Alarm(site, STORAGE_FAULT, time, notice), notice=notice, holders=holders)
        # A further trouble is news, and is not covered by an earlier acknowledgement.
        if old and (set(holders) - set(old.holders) or (lost and lost not in old.notice.text)):
            alarm = replace(alarm, announced=False, acknowledged=False)
        alarms[STORAGE_FAULT] = alarm
    return book.update(
        site, alarms, time, why=None if old and _FAILING in old.holders else "it was acknowledged"
    )


def is_acknowledged(book: AlarmBook, site: str, lost: str) -> bool:
    """Return whether someone has seen this loss. Nothing else can end its alarm."""
    alarm = book.alarms(site).get(STORAGE_FAULT)
    return alarm is not None and alarm.acknowledged and lost in alarm.notice.text


def _notice(problem: str | None, lost: str | None) -> Notice:
    texts, advice = [], []
    if problem:
        texts.append(f"The store cannot be written: {problem}. Alarms go on, but no history is kept.")
        advice.append("Free some space. If there is enough, run `ivwatch backup` and replace the card.")
    if lost:
        texts.append(lost)
        advice.append(
            "Suspect the card or the power supply. Restore a backup, or learn any lost baseline again. "
            "Acknowledge this alarm once you have seen to the loss."
        )
    return Notice("major", " ".join(texts), " ".join(advice))
