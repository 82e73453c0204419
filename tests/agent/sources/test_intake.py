"""Sweeps that come unasked, from a folder or a broker, through the daemon to verdicts and alarms."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from agent.commissioning import review
from agent.config.problems import SiteError
from agent.store.reader import Reader
from drivers.emulators.lines import LoopbackServer
from drivers.emulators.modbus import TcpBus
from drivers.mqtt.sweeps import TopicInbox, parse_sweep
from drivers.mqtt.topics import LiveMessage
from drivers.probe import probe
from drivers.readings import SensorError
from drivers.station import Station
from models.physics.array import simulate
from models.physics.faults import HEALTHY
from tests.emulators.inverters import DeyeString
from tests.support import datafiles
from tests.support.commands import command, in_process
from tests.support.devices import SHORT as BRIEF
from tests.support.devices import eventually, valid_devices
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.plant import ARRAY, QUICK_ALARMS, SHORT, DaemonProcess, Plant
from tests.support.schemas import validator
from tests.support.sites import array_table, json_lines, make_site, table, write_site
from tests.support.trials import mqtt_table

DROP = table("devices.drop", driver="folder", path="incoming", settle=0)
WEATHER = {"irradiance": 850.0, "temperature": 42.0}


def message(faults=HEALTHY, **keys):
    curve = simulate(ARRAY, *WEATHER.values(), faults, points=100)
    return {"voltage": curve.voltage.tolist(), "current": curve.current.tolist()} | keys


def drop(folder, name, *sweeps):
    """Save messages as a tracer's file."""
    rows = [
        [*point, *list(sweep.values())[2:]]
        for sweep in sweeps
        for point in zip(sweep["voltage"], sweep["current"], strict=True)
    ]
    (folder / "incoming").mkdir(exist_ok=True)
    (folder / "incoming" / name).write_text(datafiles.table(rows, list(sweeps[0])))


def run_once(folder, *flags):
    command(folder, "run", "--once", "--json", "--output", "verdicts", *flags)
    return json_lines((folder / "verdicts").read_text())


def ago(**span):
    return (datetime.now(UTC) - timedelta(**span)).replace(microsecond=0)


def test_a_files_own_time_and_weather_come_first_and_then_the_meters(tmp_path):
    yesterday = ago(days=1)
    with Plant() as plant:
        plant.irradiance, plant.temperature = 860.0, 43.0
        meter = table("devices.refcell", driver="imt-si-rs485", port=plant.gateway.port)
        uses = {"tracer": "drop", "irradiance": "refcell", "temperature": "refcell"}
        write_site(tmp_path, DROP, meter, array_table(**uses))
        drop(tmp_path, "1.csv", message(time=yesterday.isoformat(), irradiance=845, temperature=41))
        drop(tmp_path, "2.csv", message(time=(yesterday + timedelta(hours=1)).isoformat()))
        drop(tmp_path, "3.csv", message(irradiance=855))
        drop(tmp_path, "4.csv", message(time=ago(days=-400).isoformat()))
        own, stale, mixed, ahead = run_once(tmp_path)
        assert run_once(tmp_path) == []
    weather = [(each["irradiance"], each["temperature"]) for each in (own, stale, mixed, ahead)]
    # Without any, the weather is estimated from the sweep itself.
    assert weather == [(845, 41), pytest.approx((850, 42), abs=0.5), (855, 43), (860, 43)]
    assert datetime.fromisoformat(own["time"]) == yesterday
    assert ago(minutes=2) < datetime.fromisoformat(ahead["time"]) < ago(seconds=-1)
    assert (own["status"], own["file"]) == ("healthy", str(tmp_path / "incoming/1.csv"))


def test_a_file_that_names_its_arrays_serves_them_all_in_the_sites_time_zone(tmp_path):
    arrays = [array_table(name, tracer="drop", plane="south") for name in ("a", "b", "c")]
    site = write_site(tmp_path, DROP, *arrays, array_table("d"))
    site.write_text(site.read_text().replace('"roof"', '"roof"\ntimezone = "Europe/Madrid"'))
    faults = {"a": HEALTHY, "b": SHORT, "c": HEALTHY, "d": HEALTHY, "e": HEALTHY}
    sweeps = [message(each, array=name, time="2026-06-14 13:00", **WEATHER) for name, each in faults.items()]
    drop(tmp_path, "all.csv", *sweeps)
    drop(tmp_path, "whose.csv", message())
    verdicts = run_once(tmp_path, "--array", "a")
    assert {each["array"]: each["status"] for each in verdicts} == {
        "a": "healthy",
        "b": "fault",
        "c": "healthy",
    }
    assert datetime.fromisoformat(verdicts[0]["time"]) == datetime(2026, 6, 14, 11, tzinfo=UTC)


def test_bad_files_in_a_row_are_an_alarm_of_the_device_until_good_ones_come(tmp_path):
    def alarms():
        run_once(tmp_path)
        events = json_lines(command(tmp_path, "log", "--json").stdout)
        return sorted((each["event"], each["subject"], each["kind"]) for each in events if "event" in each)

    write_site(tmp_path, DROP, array_table(tracer="drop"), QUICK_ALARMS)
    assert "is no folder" in in_process(tmp_path, "check").stdout
    for number in range(3):
        drop(tmp_path, f"{number}.csv", {"voltage": ["x"], "current": ["y"]})
        assert alarms() == [("raised", "drop", "sensor_fault")] * (number == 2)
    for number in range(3):
        drop(tmp_path, f"{number}.csv", message(**WEATHER))
    assert ("cleared", "drop", "sensor_fault") in alarms()


def test_old_sweeps_beside_an_inverters_points_raise_their_alarm_at_their_own_time(tmp_path):
    with LoopbackServer(TcpBus({1: DeyeString([(85.0, 13.0)])})) as line:
        box = table("devices.box", driver="deye-string", port=line.port)
        write_site(tmp_path, DROP, box, array_table(tracer="drop", inverter="box:1"))
        times = [ago(hours=5, minutes=5 * (2 - number)) for number in range(3)]
        for number, time in enumerate(times):
            drop(tmp_path, f"{number}.csv", message(SHORT, time=time.isoformat(), **WEATHER))
            assert {each["source"] for each in run_once(tmp_path)} == {"curve", "operating_point"}
    (event,) = Reader(tmp_path / "state").events()
    assert (event.kind, event.time) == ("short_circuit", times[-1])


def test_check_says_what_keeps_the_service_from_a_folder(tmp_path, monkeypatch):
    (tmp_path / "incoming").mkdir()
    monkeypatch.setattr(review, "DEFAULT_CONFIG", write_site(tmp_path, DROP, array_table(tracer="drop")))
    monkeypatch.setattr("agent.system.locations._HIDDEN", [tmp_path.resolve()])
    assert "drop.path: the service cannot see" in in_process(tmp_path, "check").stdout
    monkeypatch.setattr("agent.system.locations._HIDDEN", [])
    monkeypatch.setattr(review, "is_closed_to_service", lambda path: path.name == "incoming")
    assert "drop.path: the service runs as the user ivwatch" in in_process(tmp_path, "check").stdout


def test_faults_from_a_folder_and_from_a_broker_reach_a_subscriber(tmp_path):
    (tmp_path / "incoming").mkdir()
    with Mosquitto(tmp_path) as broker, broker.subscribe("ivwatch/#") as client:
        bench = table("devices.bench", driver="mqtt", port=f"mqtt://127.0.0.1:{broker.port}", sweeps="iv")
        arrays = array_table("east", tracer="drop"), array_table("west", tracer="bench")
        write_site(tmp_path, DROP, bench, *arrays, QUICK_ALARMS, mqtt_table(broker.port, commands=True))
        with DaemonProcess(tmp_path) as daemon:
            client.wait_for("ivwatch/roof/health", lambda health: health["devices"]["bench"]["online"])
            client.publish("iv", "{}")
            (tmp_path / "incoming/notes.txt").write_text("Dear diary\n")
            for number in range(3):
                drop(tmp_path, f"{number}.csv", message(SHORT, **WEATHER))
                client.publish("iv", json.dumps(message(SHORT, **WEATHER)))
            wait_until(lambda: len(client.payloads("ivwatch/roof/events")) == 2)
            daemon.wait_for("passed_over", 2)
            client.publish("ivwatch/roof/commands", json.dumps({"command": "sweep", "subject": "east"}))
            assert "cannot be asked" in str(client.wait_for("ivwatch/roof/replies/#"))
            assert daemon.stop() == 0
        events = client.payloads("ivwatch/roof/events")
    assert {(each["subject"], each["kind"]) for each in events} == {
        ("east", "short_circuit"),
        ("west", "short_circuit"),
    }
    causes = sorted(entry["cause"] for entry in daemon.log("passed_over"))
    assert "notes.txt" in causes[0]
    assert causes[1] == "iv: not a sweep: voltage: is required"


def test_a_broker_gives_each_live_sweep_once_up_to_a_backlog(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.mqtt.sweeps.LONGEST_BACKLOG", 3)
    with Mosquitto(tmp_path) as broker, broker.subscribe() as client:
        keys = {"driver": "mqtt", "port": f"mqtt://127.0.0.1:{broker.port}", "sweeps": "iv", "timeout": BRIEF}
        devices = valid_devices({"it": keys})
        client.publish("iv", json.dumps(message(irradiance=1)), retain=True)
        (result,) = probe(devices)
        assert "nothing was published on iv" in result.note
        with Station(devices) as station:
            assert station.collect("it", None).is_empty
            client.publish("iv", "", retain=True)
            client.publish("iv", json.dumps(message(note="x" * 300_000)))
            for light in (2, 3, 4):
                client.publish("iv", json.dumps(message(irradiance=light)))
            eventually(lambda: station.use("it", lambda it: it._dropped))
            assert station.sweep("it").weather.irradiance == 3
            large, first, second, dropped, end = (station.collect("it", None) for _ in range(5))
    assert "over the limit of 256 KiB" in large.problem
    assert [each.sweeps[0].irradiance for each in (first, second)] == [2, 3]
    assert "1 sweeps came faster" in dropped.problem
    assert end.is_empty


@pytest.mark.parametrize(("size", "kept"), [(100, 1000), (256 * 1024, 32)], ids=["1,000 sweeps", "8 MiB"])
def test_up_to_1000_sweeps_or_8_mib_wait_their_turn(size, kept):
    inbox = TopicInbox(None, None, "iv", 1.0)  # it connects only once nothing is left to hand out
    payload = json.dumps({"voltage": [0, 37], "current": [8, 0]}).encode().ljust(size)
    for _ in range(kept + 2):
        inbox._keep(LiveMessage(payload, 0.0))
    assert all(inbox.collect(None).sweeps for _ in range(kept))
    assert inbox.collect(None).problem == "iv: 2 sweeps came faster than they could be judged"


def test_clearing_a_retained_sweep_is_no_lost_sweep_even_with_a_full_backlog(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.mqtt.sweeps.LONGEST_BACKLOG", 1)
    with Mosquitto(tmp_path) as broker, broker.subscribe() as client:
        keys = {"driver": "mqtt", "port": f"mqtt://127.0.0.1:{broker.port}", "sweeps": "iv"}
        with Station(valid_devices({"it": keys})) as station:
            assert station.collect("it", None).is_empty
            for payload in (json.dumps(message()), "", "one too many"):
                client.publish("iv", payload)
            heard = station.use("it", lambda it: it._subscription.messages)
            eventually(lambda: any(each.payload == b"one too many" for each in heard().values()))
            station.use("it", lambda it: it._subscription.close())
            kept, dropped = (station.collect("it", None) for _ in range(2))
    assert len(kept.sweeps) == 1
    assert "iv: 1 sweeps came faster" in dropped.problem


@pytest.mark.parametrize("time", ["2026-06-14T15:05:00+02:00", 1781442300, 1781442300.0])
def test_a_message_that_fits_the_schema_is_a_sweep(time):
    sent = {"voltage": [0, 30.5], "current": [8, 0], "time": time, "array": "east", "irradiance": None}
    validator("sweep").validate(sent)
    sweep = parse_sweep("iv", json.dumps(sent | {"firmware": 3}).encode("utf-8-sig"))
    assert (list(sweep.voltage), list(sweep.current)) == ([0, 30.5], [8, 0])
    assert (sweep.time, sweep.array) == (datafiles.TIMES[0], "east")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("12.5", "JSON object|an object"),
        ('{"voltage": [1, 2', "Invalid JSON"),
        pytest.param("[" * 100_000, "Invalid JSON", id="deep"),
        ('{"voltage": [1, 2, 3], "current": [1, 2]}', "3 voltages and 2 currents"),
        ('{"voltage": [1, NaN], "current": [1, 2]}', "voltage.1: should be a finite number"),
        ('{"voltage": [1, 2], "current": [1, "2"]}', "current.1: should be a valid number"),
        ('{"voltage": [1], "current": [1]}', "at least 2"),
        pytest.param(json.dumps({"voltage": [1] * 10_001, "current": [1, 2]}), "at most 10000", id="long"),
        ('{"voltage": [1, 2], "current": [1, 2], "time": "2026-06-14 13:05"}', "time: should be such as"),
        ('{"voltage": [1, 2], "current": [1, 2], "time": 1781442300000}', "Unix seconds"),
        ('{"voltage": [1, 2], "current": [1, 2], "time": "0001-01-01T00:00:00+01:00"}', "time: should be"),
    ],
)
def test_a_message_that_does_not_is_explained(text, words):
    with pytest.raises(SensorError, match=f"iv: not a sweep: .*({words})"):
        parse_sweep("iv", text.encode())


def test_sweeps_have_a_table_of_their_own_and_no_channels(tmp_path):
    keys = {"driver": "mqtt", "port": "mqtt://broker.example", "sweeps": "iv"}
    tables = table("devices.a", **keys, irradiance="sun"), table("devices.b", **keys)
    with pytest.raises(SiteError, match=r"(?s)table of their own.*has no channels"):
        make_site(tmp_path, *tables, array_table(tracer="b:1"))
