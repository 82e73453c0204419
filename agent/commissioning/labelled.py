"""Labelled measurements in files: reading them for `train` and `evaluate`, writing them for `simulate`."""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import TextIO

from agent.config.settings import ArraySettings
from agent.messages.base import rounded
from agent.sources.files import Recording
from agent.system.errors import UsageError, blamed_on
from agent.system.output import remark, write_result
from agent.system.text import timestamp
from models.errors import TrainingError
from models.training.examples import Labelled
from models.training.labels import Vocabulary, label_of

_COLUMNS = ("time", "voltage", "current", "irradiance", "temperature", "array", "curve", "label")
_START, _STEP = datetime(2026, 6, 1, 8, tzinfo=UTC), timedelta(minutes=5)  # of the made-up times


def read_labelled(
    recordings: Iterable[Recording], array: ArraySettings, vocabulary: Vocabulary
) -> Iterator[Labelled]:
    """Yield the recordings that have a label, with its class. They must all be of this array."""
    found, blank, first_blank = 0, 0, ""
    for recording in recordings:
        record = recording.record
        if recording.array is not array:
            raise UsageError(
                f"{record.place}: the files hold both {array.name} and "
                f"{recording.array.name}, and a model is for one array: name it with --array"
            )
        if not (record.label and record.label.strip()):
            blank, first_blank = blank + 1, first_blank or record.place
            continue
        with blamed_on(record.place, TrainingError):
            label = vocabulary.read(record.label)
        found += 1
        yield label, recording.measurement
    if not found:
        raise UsageError(
            f"{first_blank}: no measurement has a label: add a column `label` that says healthy or "
            "a fault's kind, or name yours with --label-column"
        )
    if blank:
        remark(f"{blank} measurements have no label and are left out, the first at {first_blank}.")


def write_labelled(out: TextIO, examples: Iterable[Labelled], array: str, json: bool) -> None:
    """Write a line of JSON for each example, or a row of CSV for each of its points."""
    rows = csv.writer(out, lineterminator="\n")
    if not json:
        rows.writerow(_COLUMNS)
    for number, (label, measurement) in enumerate(examples):
        time = timestamp(_START + number * _STEP)
        voltage, current = measurement.voltage.round(5).tolist(), measurement.current.round(6).tolist()
        weather = (rounded(measurement.irradiance, 2), rounded(measurement.temperature, 2))
        rest = (*weather, array, str(number + 1), label_of(label))
        if json:
            write_result(out, **dict(zip(_COLUMNS, (time, voltage, current, *rest), strict=True)))
        else:
            rows.writerows((time, *point, *rest) for point in zip(voltage, current, strict=True))
