"""`ivwatch baseline`: learning from files or history, forgetting, and saying what was done."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from agent.config.settings import ArraySettings
from agent.history.baselines import learn, learn_from_history
from agent.sources.files import DataFiles, Recording
from agent.store.opening import read_state
from agent.store.requests import save_baseline
from agent.system.errors import UsageError
from agent.system.output import progress, remark, write_result
from models.diagnosis.baseline import Baseline
from models.diagnosis.types import Measurement


def change_baselines(out: TextIO, data: DataFiles, folder: Path, forget: bool, json: bool) -> None:
    """Learn from the files, or from the history if there are none; or forget."""
    learnt: dict[str, Baseline | None]
    if data.paths:
        learnt = dict(_from_files(data))
    else:
        array = data.array
        if forget and read_state(folder).baseline(array.name) is None:
            raise UsageError(f"{folder} holds no baseline of {array.name}")
        with progress("Learning", None, shown=not forget):
            learnt = {array.name: None if forget else learn_from_history(array, folder)}
    # Only now that every array has its baseline, so that a failure changes nothing.
    for name, baseline in learnt.items():
        save_baseline(folder, name, baseline.to_json() if baseline else "")
        if not json:
            _describe(out, name, folder, baseline)
        elif baseline:
            write_result(out, site=data.site.name, array=name, **baseline.summary())
            remark(*(f"Warning: {warning}" for warning in baseline.warnings))
        else:
            write_result(out, site=data.site.name, array=name, forgotten=True)


def _from_files(data: DataFiles) -> Iterator[tuple[str, Baseline]]:
    """Learn every array that the files hold, with one pass each, so that no measurement is kept in memory."""
    met: dict[str, None] = {}

    def own(array: ArraySettings, recordings: Iterator[Recording]) -> Iterator[Measurement]:
        for recording in recordings:
            met[recording.array.name] = None
            if recording.array is array:
                yield recording.measurement

    def learn_first(selected: ArraySettings | None) -> tuple[str, Baseline]:
        files = replace(data, defaults=replace(data.defaults, array=selected))
        with files.read_first_array("Learning") as (array, recordings):
            return array.name, learn(array, own(array, recordings))

    yield learn_first(data.defaults.array)
    yield from (learn_first(data.site.arrays[name]) for name in list(met)[1:])


def _describe(out: TextIO, name: str, folder: Path, baseline: Baseline | None) -> None:
    if baseline is None:
        print(f"The baseline of {name} is forgotten; it is judged by its datasheet again.", file=out)
        return
    print(
        f"Learnt the baseline of {name} from {baseline.count} measurements, "
        f"leaving out {baseline.rejected}. It is kept in {folder}.",
        file=out,
    )
    for key, value in baseline.summary().items():
        if key not in ("count", "rejected", "warnings") and value is not None:
            shown = f"{value:.4g}" if isinstance(value, float) else value
            print(f"  {key.replace('_', ' '):<24}{shown}", file=out)
    for warning in baseline.warnings:
        print(f"Warning: {warning}", file=out)
