import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from agent.config.tables import MqttSettings, check_name
from agent.messages.event import AlarmEvent
from agent.messages.verdict import Verdict
from agent.mqtt.content import Content
from agent.mqtt.home_assistant import Pace
from agent.store.folder import StoreError
from agent.store.reader import Reader
from agent.store.store import Store
from agent.system import clock
from agent.system.text import encode
from models.diagnosis.types import Diagnosis, Figures, Finding
from tests.formats import schemas
from tests.support.records import NOON, change
from tests.support.schemas import validator


@pytest.mark.parametrize("name", ["roof", "Dach-Süd", "row 2.1", "x" * 64])
def test_ordinary_names_pass(name):
    assert check_name(name) == name


@pytest.mark.parametrize(
    "name", ["", "a/b", "a+", "#", "$SYS", "a\n", "a\0", " a", "a ", "..", "a:1", "x" * 65]
)
def test_a_name_that_would_change_a_topic_is_refused(name):
    with pytest.raises(ValueError, match="MQTT topic"):
        check_name(name)


def test_json_is_strict():
    assert (
        encode({"a": [np.nan, np.float32("inf"), np.int64(2)], "b": np.ones(1)})
        == '{"a":[null,null,2],"b":[1.0]}'
    )


@pytest.mark.parametrize(
    ("error", "flag", "trusted"), [(5000, False, True), (16_000_000, False, False), (16_000_000, True, True)]
)
def test_the_clock_is_trusted_once_a_time_service_has_set_it(tmp_path, monkeypatch, error, flag, trusted):
    class Kernel:
        def adjtimex(self, state):
            state._obj.maxerror = error
            return 0

    monkeypatch.setattr(clock, "_LIBC", Kernel())
    monkeypatch.setattr(clock, "_TIMESYNCD_FLAG", tmp_path if flag else tmp_path / "absent")
    assert clock.is_synchronised() is trusted


@pytest.mark.parametrize("name", schemas.MESSAGES)
def test_a_shipped_schema_is_what_its_type_gives(name):
    shipped = (schemas.FOLDER / f"{name}.schema.json").read_text(encoding="utf-8")
    assert shipped == schemas.schema_text(name), "run python -m tests.formats.schemas"


def test_a_verdict_is_rounded_and_leaves_out_only_the_optional_keys():
    figures = Figures(None, None, np.float64(8.123456), 90.0, 731.11104, None)
    fault = Finding("open_string", 0.98765, {"strings": 1, "ohms": 2.0})
    found = Diagnosis("operating_point", faults=(fault,), irradiance=912.345, measured=figures)
    text = Verdict.of("Süd", "east", NOON + timedelta(microseconds=250_900), found).encode()
    assert text == (
        '{"schema":1,"site":"S\\u00fcd","array":"east","time":"2026-06-01T12:00:00.250Z",'
        '"source":"operating_point","status":"fault","reason":null,"detail":null,"faults":[{"kind":'
        '"open_string","confidence":0.988,"extent":{"strings":1,"ohms":2.0},"alternatives":[]}],'
        '"irradiance":912.3,'
        '"temperature":null,"inferred":[],"power_loss":null,"expected_power":null,"measured":{"isc":null,'
        '"voc":null,"imp":8.1235,"vmp":90.0,"pmp":731.111,"fill_factor":null,"rs":null,"rsh":null},"stc":null}'
    )
    assert Verdict.decode(text).encode() == text


def test_text_that_is_not_unicode_is_stored_and_read_again(tmp_path):
    with Store(tmp_path, "roof") as store:
        store.record(changes=[change(note="caf\udce9\n")])
    [[event]] = Reader(tmp_path).episodes()
    assert event.note == "caf\udce9\n"


def test_the_schema_of_events_allows_for_other_releases():
    later = AlarmEvent.of(change(kind="arc_fault"), "a", 1, "roof").model_dump()
    validator("event").validate(later)
    del later["recurring"]
    validator("event").validate(later)
    assert not validator("event").is_valid(later | {"kind": "a/#"})


def rewrite_events(folder, expression):
    with closing(sqlite3.connect(folder / "ivwatch.db")) as database, database:
        for table in ("events", "alarms"):
            database.execute(f"UPDATE {table} SET payload = {expression} WHERE subject = 'east'")


def test_recurring_shade_of_the_first_release_is_known_by_its_advice(tmp_path):
    advice = (
        "Something casts a shadow at this hour: trim or move it if you can. To accept it, set "
        "silence_recurring_shade = true for this array in the site file."
    )
    with Store(tmp_path, "roof") as store:
        store.record(changes=[change(advice=advice), change(), change(subject="west", advice=advice)])
    rewrite_events(tmp_path, "json_remove(payload, '$.recurring')")
    assert [event.recurring for event in Reader(tmp_path).events()] == [True, False, False]


def test_a_damaged_event_is_named_to_a_reader_and_holds_up_no_other(tmp_path):
    with Store(tmp_path, "roof") as store:
        store.record(changes=[change(), change(subject="west")])
    rewrite_events(tmp_path, "json_remove(payload, '$.severity')")
    with pytest.raises(StoreError, match="a stored record is damaged"):
        Reader(tmp_path).alarms()
    with Store(tmp_path, "roof") as store:
        state = Content(
            MqttSettings(host="127.0.0.1"), store, dict.fromkeys(["east", "west"], Pace()), []
        ).state()
    assert list(state) == ["ivwatch/roof/alarms/west/short_circuit"]
