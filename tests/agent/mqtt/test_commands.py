import json

import pytest

from agent.messages.command import Command, CommandError
from agent.mqtt.commands import CommandDesk
from drivers.mqtt.connection import Received
from tests.support.publishing import publishing
from tests.support.schemas import validator

COMMANDS, REPLIES = "ivwatch/roof/commands", "ivwatch/roof/replies"
SWEEP = '{"command": "sweep", "subject": "east"}'


class Handler(list):
    def __call__(self, command):
        self.append(command)
        if command.kind == "line_line":
            raise CommandError("no such alarm")
        return "done" if command.kind != "boom" else 1 / 0


def send(desk, text):
    reply = desk.receive(Received(COMMANDS, text if isinstance(text, bytes) else text.encode(), False))
    return reply and reply.model_dump()


def test_a_command_is_carried_out_and_answered_but_never_a_retained_one(tmp_path, broker):
    broker.publish(COMMANDS, SWEEP, retain=True)
    handler = Handler()
    shelve = {"command": "shelve", "subject": "tracer", "seconds": 60, "note": "a\x1bb", "id": "7"}
    validator("command").validate(shelve)
    with (
        broker.subscribe(REPLIES) as client,
        publishing(tmp_path, broker.port, on_command=handler, commands=True) as (_, publisher),
    ):
        assert publisher.flush()
        client.publish(COMMANDS, SWEEP, retain=True)
        client.publish(COMMANDS, json.dumps(shelve))
        reply = client.wait_for(REPLIES)
    assert reply == {"schema": 1, "site": "roof", "id": "7", "accepted": True, "text": "done"}
    assert handler == [Command("shelve", "tracer", None, 60, "a\ufffdb")]


def test_commands_are_off_by_default(tmp_path, broker):
    handler = Handler()
    with publishing(tmp_path, broker.port, on_command=handler) as (_, publisher):
        assert publisher.flush()
        broker.publish(COMMANDS, SWEEP)
        assert publisher.flush()
    assert handler == []


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ([], "object"),
        ({"command": "reboot", "subject": "east"}, "command: "),
        ({"command": "sweep"}, "subject: "),
        ({"command": "sweep", "subject": "east", "force": True}, "force: "),
        ({"command": "sweep", "subject": "east", "seconds": 5}, "no other command"),
        ({"command": "shelve", "subject": "east"}, "needs seconds"),
        ({"command": "shelve", "subject": "east", "seconds": "3d"}, "seconds: "),
        ({"command": "shelve", "subject": "east", "seconds": -1}, "seconds: "),
        ({"command": "shelve", "subject": "east", "seconds": 1e12}, "seconds: "),
        ({"command": "shelve", "subject": "east", "seconds": 1, "kind": "a/#"}, "kind: "),
        ({"command": "acknowledge", "subject": "east", "note": "x" * 501}, "note: "),
    ],
)
def test_what_the_schema_forbids_is_refused(command, cause):
    handler = Handler()
    reply = send(CommandDesk("roof", ["east"], [], handler), json.dumps(command))
    assert (reply["accepted"], handler) == (False, [])
    assert cause in reply["text"]
    assert not validator("command").is_valid(command)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"\xff\xfe", "JSON"),
        ("[" * 2000, "JSON"),
        (SWEEP + " " * 2048, "at most 2048 bytes"),
        ('{"command": "shelve", "subject": "east", "seconds": NaN}', "seconds"),
        ('{"command": "sweep", "subject": "tracer"}', "no array 'tracer'"),
        ('{"command": "acknowledge", "subject": "north"}', "no array or device 'north'"),
        ('{"command": "acknowledge", "subject": "east", "kind": "line_line"}', "no such alarm"),
        ('{"command": "acknowledge", "subject": "east", "kind": "boom"}', "see the agent's log"),
    ],
)
def test_any_other_failure_is_a_reply(text, cause, logs):
    reply = send(CommandDesk("roof", ["east"], ["tracer"], Handler()), text)
    assert not reply["accepted"]
    assert cause in reply["text"]


def test_a_flood_is_cut_off_and_logged_once(logs):
    now, handler = 0, Handler()
    desk = CommandDesk("roof", ["east"], [], handler, clock=lambda: now)
    for tenth in range(605):
        now = tenth / 10
        send(desk, SWEEP)
    assert len(handler) == 10 + 10
    assert sum(entry["event"] == "commands_limited" for entry in logs) == 1


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_oversized_commands_do_not_end_the_good_ones(tmp_path, broker, protocol, logs):
    settings = {"on_command": Handler(), "commands": True, "protocol": protocol}
    with broker.subscribe(REPLIES) as client, publishing(tmp_path, broker.port, **settings) as (_, publisher):
        assert publisher.flush()
        for _ in range(25):
            client.publish(COMMANDS, "x" * 300_000)
        client.publish(COMMANDS, SWEEP)
        assert client.wait_for(REPLIES, lambda reply: reply["accepted"], timeout=10)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"command": "reboot"}, "7"),
        ({"note": "x" * 5000}, "7"),
        ({"subject": "north"}, "7"),
        ({"id": 7}, None),
    ],
)
def test_a_refused_command_keeps_its_id(keys, expected, logs):
    text = json.dumps({"command": "sweep", "subject": "east", "id": "7"} | keys)
    reply = send(CommandDesk("roof", ["east"], [], Handler()), text)
    assert (reply["accepted"], reply["id"]) == (False, expected)
