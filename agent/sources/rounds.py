"""What `ivwatch run` is asked to measure, and whether a single round has done so."""

from collections.abc import Mapping

from agent.config.settings import Site
from agent.messages.health import DeviceState
from agent.sources.polling.devices import ASLEEP
from agent.system.errors import JobError, UsageError
from agent.system.output import remark


def arrays_to_measure(site: Site, only: str | None, once: bool) -> set[str]:
    """Return the arrays that will be polled. Only a daemon for the whole site may have none."""
    names = {name for name, each in site.arrays.items() if each.polled and only in (None, name)}
    if (once or only) and not names:
        lack = f"array {only} has no tracer or inverter" if only else "no array has a tracer or an inverter"
        raise UsageError(f"{site.path}: {lack}, so there is nothing to measure")
    return names


def judge_round(states: Mapping[str, DeviceState], unmeasured: set[str]) -> None:
    """Fail if a device did, and otherwise name the arrays that gave nothing."""
    failures = [
        f"device {name}: {state.detail}" for name, state in states.items() if state.detail and state != ASLEEP
    ]
    if failures:
        raise JobError("\n".join([*failures, "`ivwatch probe` names the likely cause"]))
    for name in sorted(unmeasured):
        remark(f"{name} gave no measurement: its device is asleep, or will not sweep now.")
