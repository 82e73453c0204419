"""The verdicts of a batch of points, as rows for the store.

A year's log has a million, so they are written from columns and never become `Verdict` objects. A test
holds this text to that type's own.
"""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from pydantic_core import to_json

from agent.store.history import VerdictRow
from agent.system.text import printable, timestamp
from models.plant.points import Flag, Points, PointState
from models.plant.verdicts import PointOutcome, Verdicts
from models.types import Floats, Indices

FileOrigin = tuple[str | None, str | None]  # the file, and what that calls the input

_INFERRED = ("[]", '["irradiance"]', '["temperature"]', '["irradiance","temperature"]')
_SAID = {
    Flag.WAITING: '"tracking":false,',
    Flag.LIMITED: '"limited":true,',
    Flag.OPTIMISERS: '"optimisers":true,',
}


def point_rows(
    site: str,
    names: Sequence[str],
    points: Points,
    state: Indices,
    verdicts: Verdicts,
    origins: Sequence[FileOrigin],
    skew: float,
) -> list[VerdictRow]:
    """`points` are as they were read, and `origins` has one for each."""
    heads = {
        number: f'{{"schema":1,"site":{_text(site)},"array":{_text(names[number])},"time":"'
        for number in np.unique(points.which).tolist()
    }
    readable = np.isfinite(points.voltage * points.current) & (state != PointState.IMPOSSIBLE)
    measured = _figures(np.where(readable, np.abs(points.voltage), np.nan), np.abs(points.current))
    packed = np.column_stack([points.voltage, points.current]).astype("<f4").view("V8").ravel().tolist()
    said = {
        flags: "".join(text for flag, text in _SAID.items() if flags & flag)
        for flags in np.unique(points.flags).tolist()
    }
    judged = list(map(_judgement, verdicts.outcomes))
    which, losses = points.which.tolist(), verdicts.power_loss.round(4)
    payloads = [
        f'{heads[number]}{time}","source":"operating_point",{judgement[2]},"irradiance":{light},'
        f'"temperature":{heat},"inferred":{_INFERRED[inferred]},"power_loss":{loss},'
        f'"expected_power":{expected},"measured":{now},"stc":{stc}{tail}}}'
        for number, time, judgement, light, heat, inferred, loss, expected, now, stc, tail in zip(
            which,
            _timestamps(points.time),
            judged,
            _numbers(verdicts.irradiance.round(1)),
            _numbers(verdicts.temperature.round(2)),
            (verdicts.inferred[0] + 2 * verdicts.inferred[1]).tolist(),
            _numbers(losses),
            _numbers(verdicts.expected_power.round(4)),
            measured,
            _figures(*verdicts.stc),
            map(_tail, origins),
            strict=True,
        )
    ]
    conditions = [
        f'{{{weather}{said[flags]}"seconds":{seconds},"count":1}}'
        for weather, flags, seconds in zip(
            _weather(points), points.flags.tolist(), _numbers(points.time + skew), strict=True
        )
    ]
    nothing = [np.nan] * len(which)
    columns = (
        points.time.tolist(),
        [names[number] for number in which],
        [each[0] for each in judged],
        [each[1] for each in judged],
        nothing,
        losses.tolist(),
        nothing,
        nothing,
        payloads,
        zip(conditions, map(bytearray, packed), strict=True),
    )
    return list(map(VerdictRow._make, zip(*columns, strict=True)))


def _text(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _numbers(values: Floats) -> list[str]:
    """This takes a fifth of the time that Python's own formatting does."""
    return to_json(values.tolist(), inf_nan_mode="null").decode()[1:-1].split(",")


def _timestamps(seconds: Floats) -> list[str]:
    if (seconds % 1).any():
        return [timestamp(datetime.fromtimestamp(each, UTC)) for each in seconds.tolist()]
    times, places = np.unique(seconds, return_inverse=True)
    texts = np.datetime_as_string(times.astype("datetime64[s]"), timezone="UTC").tolist()
    return [texts[place] for place in places.tolist()]


def _figures(voltage: Floats, current: Floats) -> list[str]:
    return [
        f'{{"isc":null,"voc":null,"imp":{imp},"vmp":{vmp},"pmp":{pmp},"fill_factor":null,"rs":null,"rsh":null}}'
        if pmp != "null"
        else pmp
        for vmp, imp, pmp in zip(
            *(_numbers(each.round(4)) for each in (voltage, current, voltage * current)), strict=True
        )
    ]


def _weather(points: Points) -> list[str]:
    if np.isnan(points.irradiance).all() and np.isnan(points.temperature).all():
        return [""] * len(points)
    return [
        f'"irradiance":{light},' * (light != "null") + f'"temperature":{heat},' * (heat != "null")
        for light, heat in zip(_numbers(points.irradiance), _numbers(points.temperature), strict=True)
    ]


def _judgement(outcome: PointOutcome | None) -> tuple[str, str, str]:
    """Return the status, the kinds as the store lists them, and the text from "status" to "faults"."""
    if outcome is None or not outcome.faults:
        return _without_faults(outcome or PointOutcome())
    faults = [
        {
            "kind": each.kind,
            "confidence": round(each.confidence, 3),
            "extent": each.extent,
            "alternatives": each.alternatives,
        }
        for each in outcome.faults
    ]
    kinds = "".join(f",{each.kind}," for each in outcome.faults)
    return "fault", kinds, f'"status":"fault","reason":null,"detail":null,"faults":{to_json(faults).decode()}'


@lru_cache(maxsize=1024)
def _without_faults(outcome: PointOutcome) -> tuple[str, str, str]:
    status = "inconclusive" if outcome.reason else "healthy"
    return (
        status,
        "",
        f'"status":"{status}","reason":{_text(outcome.reason)},"detail":{_text(outcome.detail)},"faults":[]',
    )


@lru_cache(maxsize=1024)
def _tail(origin: FileOrigin) -> str:
    file, curve = origin
    return f',"curve":{_text(curve)}' * (curve is not None) + (
        f',"file":{_text(printable(file))}' if file else ""
    )
