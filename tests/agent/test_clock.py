"""A wall clock that is stale, runs ahead or is corrected changes the length of no alarm and no shelf."""

from datetime import timedelta

import pytest

from agent.config.settings import Request
from agent.messages.command import Command
from agent.pipeline import Pipeline
from agent.store.reader import Reader, Selection
from agent.store.store import Store
from agent.views.alarm_history import past_alarms
from models.evidence.timing import DAY, HOUR, Moment
from tests.support.records import NOON
from tests.support.simulation import DEVICES, SENSED
from tests.support.sites import array_table, make_site, table

PROBE = Request("read", "pt100")


class Machine:
    """`true` is the seconds that have really passed, and `error` what the wall clock adds to them."""

    def __init__(self, folder):
        alarms = table("alarms", raise_after=1, raise_delay=0, clear_after=1)
        self.site = make_site(folder, DEVICES, array_table(tracer="tracer", **SENSED), alarms)
        self.folder, self.store, self.events, self.true = folder, None, [], 0.0

    def boot(self, error=0.0, synchronised=True, off_for=0.0):
        if self.store:
            self.pipeline.save()
            self.store.close()
        self.true += off_for
        self.booted, self.error, self.synchronised = self.true, error, synchronised
        self.store = Store(self.folder, "roof", synchronised=lambda: self.synchronised)
        self.pipeline = Pipeline(self.site, self.store, self.events.append)
        self.wait(0)
        self.pipeline.configure(self.site, self.moment().time)

    def moment(self):
        return Moment(NOON + timedelta(seconds=self.true + self.error), self.true - self.booted)

    def wait(self, seconds):
        self.true += seconds
        self.pipeline.tick(self.moment())

    def correct(self):
        self.error, self.synchronised = 0.0, True

    def raise_and_shelve(self):
        self.pipeline.take_silence(PROBE, self.moment(), "no reply")
        self.pipeline.carry_out(Command("shelve", "pt100", seconds=3 * DAY), self.moment().time)

    def check_lengths(self):
        """The alarm and the shelf began at 0, so each has a true length to be held to."""
        self.wait(3 * DAY - 1 - self.true)
        assert [event.event for event in self.events] == ["raised", "shelved"]
        self.wait(2)
        self.pipeline.take_answer(PROBE, self.moment(), None, None)
        self.store.close()
        assert [event.event for event in self.events[2:]] == ["unshelved", "cleared"]
        assert self.events[-1].text.startswith("Cleared after 3 d.")
        [past] = past_alarms(Reader(self.folder), Selection())
        assert (past.since, past.duration) == (NOON, 3 * DAY + 1)


@pytest.fixture
def pi(tmp_path):
    return Machine(tmp_path)


@pytest.mark.parametrize("error", [-5 * DAY, -120, 120, 365 * DAY])
@pytest.mark.parametrize("restarted", [False, True])
def test_a_clock_that_is_corrected(pi, error, restarted):
    pi.boot(error, synchronised=False)
    pi.raise_and_shelve()
    pi.wait(5)
    if restarted:
        pi.boot(error, synchronised=False)
    pi.correct()
    pi.check_lengths()


def test_a_measurement_may_be_the_first_to_see_the_step(pi):
    pi.boot(-5 * DAY, synchronised=False)
    pi.pipeline.take_silence(PROBE, pi.moment(), "no reply")
    pi.wait(5)
    pi.correct()
    pi.pipeline.take_answer(PROBE, pi.moment(), None, None)
    pi.store.close()
    assert pi.events[-1].text.startswith("Cleared after 5 s")


def test_a_clock_that_ran_ahead_until_a_restart(pi):
    pi.boot(365 * DAY)
    pi.raise_and_shelve()
    pi.wait(HOUR)
    pi.boot()
    pi.check_lengths()


@pytest.mark.parametrize("error", [-2 * DAY, -2 * DAY - HOUR, -20_000 * DAY, 365 * DAY / 1000])
def test_two_days_without_power_count_although_the_clock_boots_wrong(pi, error):
    pi.boot()
    pi.raise_and_shelve()
    pi.wait(60)
    pi.boot(error, synchronised=False, off_for=2 * DAY)
    pi.wait(30)
    pi.correct()
    pi.check_lengths()


def test_a_right_clock_that_goes_wrong_for_a_while(pi):
    pi.boot()
    pi.raise_and_shelve()
    pi.boot(off_for=HOUR)
    pi.error = 365 * DAY
    pi.wait(HOUR)
    pi.correct()
    pi.check_lengths()
