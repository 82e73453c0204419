"""The alarm rules and the book, fed with made-up diagnoses."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.alarms.alarm import Notice
from agent.alarms.book import AlarmBook
from agent.alarms.rules import follow_array
from agent.config.settings import ArraySettings
from agent.messages.command import Command, CommandError
from agent.store.documents import Documents
from agent.store.folder import StoreError
from models.diagnosis.types import Diagnosis, Finding
from models.evidence.monitor import Monitor
from models.evidence.timing import Delays, Moment
from tests.support.plant import ARRAY

START = datetime(2026, 6, 1, 10, tzinfo=UTC)
SHADE, SHORT, OHMS, LOW = "partial_shading", "short_circuit", "series_resistance", "low_current"


def fault(*kinds, loss=0.2, alternatives=(), **fields):
    findings = tuple(Finding(kind, 0.9, {}, alternatives) for kind in kinds)
    return replace(Diagnosis("curve", faults=findings, power_loss=loss, expected_power=1000.0), **fields)


HEALTHY = Diagnosis("curve", irradiance=900.0, power_loss=0.0, expected_power=1000.0)
# Capitals are curves, small letters operating points.
LETTERS = {
    ".": HEALTHY,
    ",": replace(HEALTHY, source="operating_point"),
    "?": Diagnosis("curve", "low_irradiance"),
    "A": fault(SHADE),
    "B": fault(SHORT),
    "C": fault(OHMS, loss=0.08),
    "D": fault(SHORT, SHADE),
    "E": fault(OHMS, loss=0.24),
    "F": fault(OHMS, loss=0.45),
    "G": fault(OHMS, SHADE, loss=0.45),
    "L": fault(LOW),
    "M": fault(SHADE, loss=0.04),
    "b": fault(SHORT, source="operating_point"),
    "U": fault(SHORT, alternatives=(SHADE,)),
    "S": fault(SHORT, loss=0.01),
    "T": fault(OHMS, loss=0.04, alternatives=(SHADE,)),
    "x": fault(SHORT, alternatives=(SHADE,), source="operating_point"),
    "y": fault(SHADE, alternatives=(SHORT,), source="operating_point"),
    "z": fault(OHMS, alternatives=(SHADE,), source="operating_point"),
    "w": fault(LOW, loss=0.7, alternatives=(SHADE,), source="operating_point"),
    "_": replace(HEALTHY, inferred=("irradiance",)),
}


def stored_book(states):
    return AlarmBook(Documents(states).alarms)


class Bench:
    def __init__(self, step=300, delays=None, **settings):
        self.array = ArraySettings("east", "fl60", ARRAY, **settings)
        self.step, self.delays, self.time = step, delays or Delays(), START
        self.stored, self.changes = {}, []
        self.restart()

    def restart(self):
        self.documents = Documents(dict(self.stored))
        self.book = AlarmBook(self.documents.alarms)

    def keep(self, changes):
        self.stored = {
            k: v for k, v in (self.stored | self.documents.take_changes()).items() if v is not None
        }
        self.changes += changes
        return [(change.event, change.kind) for change in changes]

    def feed(self, letters):
        """Return (index, event, kind) of each change."""
        told = []
        for index, letter in enumerate(letters):
            self.time += timedelta(seconds=self.step)
            found, monitor = LETTERS[letter], Monitor(None, self.documents.arrays.get("east"), self.delays)
            before = monitor.memory
            monitor.conclude(found, self.moment)
            self.documents.arrays["east"] = monitor.memory
            changes = self.book.expire(self.time)
            changes += follow_array(self.book, self.array, before, monitor.memory, self.moment, self.delays)
            told += [(index, *change) for change in self.keep(changes)]
        return told

    def command(self, action, kind=None, seconds=None, note=None):
        return self.keep(self.book.carry_out(Command(action, "east", kind, seconds, note), self.time)[0])

    @property
    def moment(self):
        return Moment(self.time, self.time.timestamp())


@pytest.mark.parametrize(
    ("letters", "expected"),
    [
        pytest.param(
            "AAAA...", [(2, "raised", SHADE), (6, "cleared", SHADE)], id="three raise and three clear"
        ),
        pytest.param("AA.AA.AA.", [], id="a healthy verdict breaks the run"),
        pytest.param("AAA..A..A..", [(2, "raised", SHADE)], id="a faulty verdict restarts the clearing"),
        pytest.param("A??A?A??????.?.?.", [(5, "raised", SHADE), (16, "cleared", SHADE)], id="no evidence"),
        pytest.param("ABABABABABAB...", [(2, "raised", SHADE), (14, "cleared", SHADE)], id="wavering"),
        pytest.param("ABAABBBBAAABBBBBA", [(2, "raised", SHADE)], id="wavering in streaks"),
        pytest.param("AAABBABBBBBA", [(2, "raised", SHADE)], id="wavering that begins later"),
        pytest.param(
            "AAACCC", [(2, "raised", SHADE), (5, "raised", OHMS), (5, "cleared", SHADE)], id="new cause"
        ),
        pytest.param(
            "ABA" + "B" * 12,
            [(2, "raised", SHADE), (14, "raised", SHORT), (14, "cleared", SHADE)],
            id="a wavering verdict that settles",
        ),
        pytest.param(
            "AAABBB" * 4,
            [(2, "raised", SHADE), (5, "raised", SHORT), (5, "cleared", SHADE)],
            id="slow wavering",
        ),
        pytest.param("DDDBBB", [(2, "raised", SHORT), (2, "raised", SHADE), (5, "cleared", SHADE)], id="two"),
        pytest.param("BDDD", [(2, "raised", SHORT), (3, "raised", SHADE)], id="a second fault joins"),
        pytest.param("BBBDBDDB", [(2, "raised", SHORT)], id="a second fault flickers"),
        pytest.param("xxx" + "y" * 20, [(2, "raised", SHORT)], id="kinds that a point cannot tell apart"),
        pytest.param("xxxzzzzz", [(2, "raised", SHORT)], id="points whose alternatives overlap"),
        pytest.param(
            "xxxwww", [(2, "raised", SHORT), (5, "raised", LOW), (5, "cleared", SHORT)], id="far worse"
        ),
        pytest.param("LLAAA", [(3, "raised", SHADE)], id="the kind that is still there"),
        pytest.param("bbb,,,", [(2, "raised", SHORT), (5, "cleared", SHORT)], id="points alone"),
        pytest.param(
            "LLL_____...", [(2, "raised", LOW), (10, "cleared", LOW)], id="a lost sensor clears nothing"
        ),
    ],
)
def test_alarms_follow_the_verdicts(letters, expected):
    assert Bench().feed(letters) == expected


@pytest.mark.parametrize("letter", "ST")
def test_weak_evidence_must_last_two_hours_and_is_never_major(letter):
    assert Bench().feed((letter * 20 + ".") * 3) == []
    bench = Bench()
    assert [(index, event) for index, event, _ in bench.feed(letter * 30)] == [(24, "raised")]
    assert bench.changes[0].severity == "minor"


def test_the_run_must_also_span_the_delay():
    assert Bench(step=10).feed("A" * 8) == [(6, "raised", SHADE)]


def test_the_delays_can_be_set():
    assert Bench(delays=Delays(1, 0, 2)).feed("A..") == [(0, "raised", SHADE), (2, "cleared", SHADE)]


VERDICTS = st.text("".join(LETTERS), max_size=40)


@given(VERDICTS)
def test_each_kind_alternates_between_raised_and_cleared_and_ends_cleared(letters):
    told = Bench().feed(letters + "...")
    for kind in {kind for *_, kind in told}:
        events = [event for _, event, each in told if each == kind]
        assert events == ["raised", "cleared"] * (len(events) // 2)


@given(st.text("ABCDL", min_size=8, max_size=40))
def test_faulty_verdicts_of_any_kinds_keep_an_alarm_active(letters):
    bench = Bench()
    bench.feed(letters[:7])
    for letter in letters[7:]:
        bench.feed(letter)
        assert bench.book.active()


@given(VERDICTS)
def test_a_restart_at_any_moment_changes_no_event(letters):
    bench, told = Bench(), []
    for index, letter in enumerate(letters):
        told += [(index, event, kind) for _, event, kind in bench.feed(letter)]
        bench.restart()
    assert told == Bench().feed(letters)


def test_duration_and_energy_are_kept_and_the_night_costs_nothing():
    bench = Bench(step=900)
    bench.feed(".AAAA" + "?" * 40 + "AA")
    assert stored_book(bench.stored).active()[0].energy_lost == pytest.approx(6 * 200 / 4)
    bench.feed("...")
    cleared = bench.changes[-1]
    assert (cleared.duration, cleared.energy_lost) == (46 * 900, pytest.approx(300))
    assert cleared.text.startswith("Cleared after 11 h 30 min, with about 300 Wh lost.")


def test_the_energy_of_concurrent_faults_is_counted_once():
    bench = Bench(step=3600)
    bench.feed(".DDDD")
    assert sum(alarm.energy_lost or 0 for alarm in bench.book.active()) == pytest.approx(800)


@pytest.mark.parametrize(("costlier", "other"), [(SHORT, OHMS), (OHMS, SHORT)])
def test_of_two_faults_at_once_the_costlier_gets_the_energy(monkeypatch, costlier, other):
    monkeypatch.setitem(LETTERS, "2", fault(costlier, other))  # a diagnosis names the costliest first
    bench = Bench(step=3600)
    bench.feed(".22222")
    lost = {alarm.kind: alarm.energy_lost for alarm in bench.book.active()}
    assert lost == {costlier: pytest.approx(5 * 200), other: None}


@pytest.mark.parametrize(
    ("irradiance", "loss", "clears"),
    [(500.0, 0.12, False), (500.0, 0.01, True), (900.0, 0.12, True)],
    ids=["dimmer with the loss", "dimmer without it", "as bright"],
)
def test_a_healthy_sweep_in_dimmer_light_clears_nothing_while_it_shows_the_loss(
    monkeypatch, irradiance, loss, clears
):
    monkeypatch.setitem(LETTERS, "L", fault(LOW, loss=0.15, irradiance=900.0))
    monkeypatch.setitem(LETTERS, "-", replace(HEALTHY, irradiance=irradiance, power_loss=loss))
    assert Bench().feed("LLL---...") == [(2, "raised", LOW), (5 if clears else 8, "cleared", LOW)]


@pytest.mark.parametrize("inferred", [(), ("temperature",), ("irradiance",), ("irradiance", "temperature")])
def test_the_advice_for_a_low_current_names_no_sensor_that_the_sweep_lacked(monkeypatch, inferred):
    monkeypatch.setitem(LETTERS, "L", fault(LOW, inferred=inferred))
    bench = Bench()
    bench.feed("LLL")
    [raised] = bench.changes
    assert "dirt" in raised.advice
    assert ("sensor" in raised.advice) == ("irradiance" not in inferred)


def test_an_acknowledged_alarm_stays_active_and_the_next_is_new():
    bench = Bench()
    bench.feed("AAA")
    assert bench.command("acknowledge", note="ladder ordered") == [("acknowledged", SHADE)]
    assert (bench.changes[-1].active, bench.changes[-1].note) == (True, "ladder ordered")
    bench.restart()
    assert bench.command("acknowledge") == []
    bench.feed("...AAA")
    assert [(change.event, change.acknowledged) for change in bench.changes[-2:]] == [
        ("cleared", True),
        ("raised", False),
    ]


def test_a_shelf_outlasts_its_alarm_and_a_restart_and_then_expires():
    bench = Bench()
    bench.feed("AAA")
    assert bench.command("shelve", seconds=13 * 300) == [("shelved", SHADE)]
    bench.restart()
    assert bench.feed("...AAA...AAAAA") == [
        (2, "cleared", SHADE),
        (12, "unshelved", SHADE),
        (12, "raised", SHADE),
    ]


def test_an_alarm_that_lasts_through_its_shelf_is_not_raised_twice():
    bench = Bench()
    bench.feed("AAA")
    bench.command("shelve", SHADE, 600)
    assert bench.feed("AAA") == [(1, "unshelved", SHADE)]
    assert (bench.changes[-1].active, bench.changes[-1].shelved) == (True, False)


def test_a_shelf_hides_no_other_kind():
    bench = Bench()
    bench.command("shelve", SHADE, 86400)
    assert bench.feed("AAADDD") == [(5, "raised", SHORT)]
    assert bench.command("unshelve") == [("unshelved", SHADE), ("raised", SHADE)]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (("acknowledge", SHORT), "only partial_shading"),
        (("acknowledge", "shortcircuit"), "short_circuit"),
        (("shelve", SHADE, 0), "more than 0"),
        (("shelve", SHADE, float("nan")), "more than 0"),
        (("shelve", SHADE, 1e12), "366 days"),
        (("unshelve",), "no shelved alarm"),
    ],
)
def test_a_wrong_command_is_refused_with_its_cause(command, words):
    bench = Bench()
    bench.feed("AAA")
    with pytest.raises(CommandError, match=words):
        bench.command(*command)


def day(start, length=4):
    """Half-hourly verdicts from 10:30 on, with shade `start` half hours in."""
    return ("." * start + "A" * length).ljust(16, ".") + "?" * 32


def test_shade_at_the_same_hour_is_named_on_its_third_day():
    bench = Bench(step=1800)
    bench.feed(day(5) + day(5) + day(0, 0) + day(6))
    raised = [change for change in bench.changes if change.event == "raised"]
    assert ["recurring" in change.text for change in raised] == [False, False, True]
    assert raised[-1].severity == "warning"
    assert f"from about {(START + timedelta(hours=3)).astimezone():%H:%M}" in raised[-1].text


def test_recurring_shade_is_one_standing_warning_until_it_has_stayed_away():
    bench = Bench(step=1800)
    assert [event for _, event, _ in bench.feed(day(5) * 9)] == ["raised", "cleared"] * 2 + ["raised"]
    assert bench.book.active()[0].energy_lost == pytest.approx(7 * 4 * 100)
    assert bench.feed(day(0, 0) * 10) == []
    assert [event for _, event, _ in bench.feed(day(0, 0) * 2)] == ["cleared"]


def test_shade_that_outlasts_the_standing_warning_is_raised_again():
    bench = Bench(step=1800)
    bench.feed(day(1) * 4)
    assert [event for _, event, _ in bench.feed(day(1, 15))] == ["raised"]
    assert bench.changes[-1].text.endswith("It has outlasted the shade that returns each day.")


def test_in_the_hours_of_its_shade_a_fault_that_could_be_shade_takes_no_other_name():
    bench = Bench(step=1800)
    bench.feed(day(5) * 3)
    assert bench.feed(day(5).replace("A", "U")) == []
    assert [kind for *_, kind in bench.feed(day(12).replace("A", "U"))] == [SHORT]


def test_a_clock_that_is_set_back_erases_no_history_of_shade():
    bench = Bench(step=1800)
    bench.feed(day(5) * 2 + "..")
    bench.time -= timedelta(minutes=32)
    bench.feed("..." + "A" * 4)
    assert bench.changes[-1].recurring


def test_recurring_shade_can_be_silenced_but_not_shade_at_other_hours():
    bench = Bench(step=1800, silence_recurring_shade=True)
    bench.feed(day(2) * 2)
    bench.restart()
    assert bench.feed(day(2) * 3) == []
    assert [event for _, event, _ in bench.feed(day(9))] == ["raised", "cleared"]


def test_shade_that_never_lifts_is_not_recurring():
    bench = Bench(step=1800, silence_recurring_shade=True)
    bench.feed(day(8, 8) + day(0, 16) * 5)
    assert "recurring" not in bench.book.active()[0].notice.text


def test_many_checks_hold_one_alarm_until_the_last_lets_go():
    bench, told = Bench(), []
    trouble = Notice("minor", "It is wrong.", "Mend it.")
    for troubled in ["abc", "c", ""]:
        for name in "abc":
            changes = bench.book.hold(
                "refcell", "sensor_fault", name, trouble if name in troubled else None, START
            )
            told += [(troubled, event) for event, _ in bench.keep(changes)]
    assert told == [("abc", "raised"), ("", "cleared")]


def test_the_alarms_and_shelves_of_a_removed_array_go():
    bench = Bench()
    bench.feed("AAA")
    bench.command("shelve", SHORT, 60)
    assert bench.keep(bench.book.retire(lambda _: None, {"west"}, bench.time)) == [("cleared", SHADE)]
    assert "alarms/east" not in bench.stored


def test_damaged_state_is_dropped_and_newer_state_refused():
    assert (
        stored_book(
            {
                "alarms/east": '{"version": 1, "value": 7}',
                "alarms/north": '{"version": 2, "value": 7}',
                "alarms/west": "[[",
            }
        ).active()
        == []
    )
    with pytest.raises(StoreError, match="newer"):
        stored_book({"alarms/east": json.dumps({"version": 99, "value": {}})})


@pytest.mark.parametrize(
    ("letters", "raisings"),
    [
        pytest.param("CCCFFFFFF", [2, 5], id="more urgent"),
        pytest.param("CCCFFCFFCFF", [2], id="only in spikes"),
        pytest.param("CCC" + "FFFCCC" * 3, [2, 5], id="a swing is told once"),
        pytest.param("CCCEEEEEE", [2], id="no more urgent"),
        pytest.param("CCCGGGGGG", [2, 5], id="a second fault speaks for itself"),
        pytest.param("MMM" + "A" * 30, [2], id="a shadow that moves"),
        pytest.param("MMM" + "A" * 50, [2, 39], id="shade that stays worse"),
    ],
)
def test_a_fault_that_grows_much_worse_is_raised_again(letters, raisings):
    assert [(index, event) for index, event, _ in Bench().feed(letters)] == [(i, "raised") for i in raisings]


def test_an_acknowledgement_does_not_cover_a_fault_that_has_grown():
    bench = Bench()
    bench.feed("CCC")
    bench.command("acknowledge")
    bench.restart()
    assert bench.feed("EEEE") == [(2, "raised", OHMS)]
    first, _, again = bench.changes
    assert (again.acknowledged, again.since) == (False, first.since)
    assert again.text.endswith("It has grown worse, from a loss of 8 %.")


def test_a_fault_that_grew_under_a_shelf_is_told_when_that_ends():
    bench = Bench()
    bench.feed("CCC")
    bench.command("shelve", seconds=86400)
    assert bench.feed("FFFF") == []
    assert bench.command("unshelve") == [("unshelved", OHMS), ("raised", OHMS)]
