"""Stored measurements and verdicts as CSV that `diagnose` reads and a spreadsheet does not execute."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from typing import TextIO

from agent.messages.verdict import Verdict
from agent.store.reader import StoredVerdict
from agent.system.text import encode, printable, timestamp
from models.diagnosis.types import Measurement

# No column is called "label": `train` would take the agent's own verdicts for the truth.
_SWEEP_HEADER = "time array curve voltage current irradiance temperature flaw verdict reason power_loss"
_FIGURES = ("isc", "voc", "imp", "vmp", "pmp", "fill_factor")
_VERDICT_HEADER = (
    *("time", "array", "curve", "source", "status", "reason", "faults", "confidence", "extent"),
    *("alternatives", "irradiance", "temperature", "inferred", "power_loss", "expected_power"),
    *_FIGURES,
    *(f"stc_{figure}" for figure in _FIGURES),
    *("detail", "rs", "rsh", "stc_rs", "stc_rsh"),
)
# Where the list separator is a semicolon, a spreadsheet starts a new cell there, whatever the quotes say.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")


def write_sweeps(out: TextIO, verdicts: Iterable[StoredVerdict]) -> tuple[int, int]:
    """Write a row for each point. Return how many verdicts were written, and how many had no points."""
    rows = csv.writer(out, lineterminator="\n")
    rows.writerow(_SWEEP_HEADER.split())
    written = bare = 0
    for stored in verdicts:
        if stored.measurement is None:
            bare += 1
        else:
            written += 1
            rows.writerows(_point_rows(stored.id, stored.verdict, stored.measurement))
    return written, bare


def write_verdicts(out: TextIO, verdicts: Iterable[StoredVerdict]) -> int:
    """Write a row for each verdict, and return their number."""
    rows = csv.DictWriter(out, _VERDICT_HEADER, extrasaction="ignore", lineterminator="\n")
    rows.writeheader()
    count = 0
    for stored in verdicts:
        verdict = stored.verdict
        row = {
            **verdict.model_dump(),
            **dict(verdict.measured or ()),
            **{f"stc_{figure}": value for figure, value in verdict.stc or ()},
            "curve": stored.id,
            "faults": _kinds(verdict),
            "inferred": " ".join(verdict.inferred),
        }
        for first in verdict.faults[:1]:
            row["confidence"], row["alternatives"] = first.confidence, " ".join(first.alternatives)
            row["extent"] = " ".join(f"{key}={value:g}" for key, value in first.extent.items())
        rows.writerow({key: text_cell(cell) if isinstance(cell, str) else cell for key, cell in row.items()})
        count += 1
    return count


def write_json_lines(out: TextIO, verdicts: Iterable[StoredVerdict]) -> int:
    """Write each verdict's payload, with its points where they were asked for and are kept."""
    count = 0
    for stored in verdicts:
        kept = stored.measurement
        points = {"voltage": kept.voltage, "current": kept.current} if kept else {}
        out.write(encode(stored.verdict.model_dump() | {"curve": str(stored.id)} | points) + "\n")
        count += 1
    return count


def text_cell(text: str) -> str:
    """Return the text with an apostrophe wherever a spreadsheet would see a formula begin."""
    return _FORMULA.sub(r"\1'", printable(text))


def _point_rows(number: int, verdict: Verdict, measurement: Measurement) -> Iterator[list[object]]:
    # A sweep that came back empty needs two rows, or it would be read as an operating point.
    points = list(zip(measurement.voltage.tolist(), measurement.current.tolist(), strict=False))
    points = points or [(math.nan, math.nan)] * 2
    light = [measurement.irradiance] * len(points)
    flaw = measurement.flaw
    if measurement.irradiance_range and len(points) > 2:
        # The file reader takes the median and the range of a sweep's readings, and so finds both again.
        light[0], light[-1] = measurement.irradiance_range
    elif measurement.tracking is False or (
        measurement.irradiance_range and verdict.reason == "unstable_irradiance"
    ):
        # One row has no other way to say so, and must not come back as a fault.
        flaw = flaw or verdict.detail
    head = [verdict.time and timestamp(verdict.time), text_cell(verdict.array), number]
    tail = [
        _finite(measurement.temperature),
        text_cell(flaw or ""),
        _kinds(verdict) or verdict.status,
        verdict.reason,
        verdict.power_loss,
    ]
    for (voltage, current), irradiance in zip(points, light, strict=True):
        yield [*head, _finite(voltage), _finite(current), _finite(irradiance), *tail]


def _kinds(verdict: Verdict) -> str:
    return " ".join(fault.kind for fault in verdict.faults)


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
