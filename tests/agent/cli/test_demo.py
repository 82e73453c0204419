from agent.store.reader import Reader
from tests.support.sites import ivwatch, json_lines


def test_the_demo_raises_three_kinds_and_clears_one(tmp_path):
    done = ivwatch(tmp_path, "demo", "--json", "--duration", "14", "--state", "kept")
    events = json_lines(done.stdout)
    raised = {event["kind"] for event in events if event["event"] == "raised"}
    assert len(raised) >= 3
    assert raised <= {"partial_shading", "short_circuit", "series_resistance", "open_string"}
    assert "cleared" in [event["event"] for event in events]
    assert [event["sequence"] for event in events] == list(range(1, len(events) + 1))
    assert "mosquitto_sub -h 127.0.0.1" in done.stderr
    assert [event.model_dump() for event in Reader(tmp_path / "kept").events()] == events
    assert "not empty" in ivwatch(tmp_path, "demo", "--state", "kept", status=2).stderr
