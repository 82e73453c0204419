"""Verdicts, measurements and alarm changes for tests of the store and the publisher."""

from datetime import UTC, datetime, timedelta

import numpy as np

from agent.messages.event import AlarmChange
from agent.messages.health import Versions
from agent.messages.verdict import Verdict
from models.diagnosis.types import Diagnosis, Figures, Finding, Measurement

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
VERSIONS = Versions(ivwatch="1", onnxruntime="1", python="3", mqtt="5")


def verdict(array="east", seconds=0, kind=None, power=1500.0, irradiance=900.0):
    figures = Figures(17.0, 110.0, 16.0, power / 16, power, 0.78)
    diagnosis = Diagnosis(
        source="curve",
        faults=(Finding(kind, 0.99, {"modules": 1.0}),) if kind else (),
        irradiance=irradiance,
        temperature=45.0,
        power_loss=1 - power / 1500,
        expected_power=1500.0,
        measured=figures,
        stc=figures,
        pca=(0.5, -1.5),
    )
    return Verdict.of("roof", array, NOON + timedelta(seconds=seconds), diagnosis)


def measurement(irradiance=900.0):
    voltage = np.linspace(0, 110, 200).round(3)
    return Measurement(voltage, (17 * (1 - np.exp((voltage - 110) / 5))).round(4), irradiance, 45.0)


def change(
    event="raised", subject="east", kind="short_circuit", seconds=0, text="A module is shorted.", **more
):
    time = NOON + timedelta(seconds=seconds)
    fields = {"active": event != "cleared", "severity": "critical", "advice": "Look at it."} | more
    return AlarmChange(subject=subject, kind=kind, event=event, time=time, text=text, **fields)


def alternating(count, **more):
    """Return changes that raise and clear one alarm in turn."""
    return [change(("raised", "cleared")[number % 2], seconds=number, **more) for number in range(count)]
