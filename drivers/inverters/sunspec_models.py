"""Decodes SunSpec models. A model is its registers from the id on, so offsets are those of the standard."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from drivers.inverters.inputs import InverterState, current_from_power
from drivers.mapped.registers import unpack

COMMON = 1
INTEGER_INVERTERS, FLOAT_INVERTERS, DER_INVERTER = (101, 102, 103), (111, 112, 113), 701
INPUTS, DER_INPUTS = 160, 714
STORAGE = (124, 713, 802)
IRRADIANCE, MODULE_TEMPERATURE, MINI_WEATHER = 302, 303, 308
WEATHER = (IRRADIANCE, MODULE_TEMPERATURE, MINI_WEATHER)
# In models that can be too long for one request: the offset of the first scale factor, and their number.
SCALE_FACTORS = {INPUTS: (2, 4), DER_INPUTS: (15, 4)}

OFF, SLEEPING, STARTING, TRACKING, THROTTLED, SHUTTING_DOWN, FAULT, STANDBY, TEST = range(1, 10)
_PORT_STATES = {0: OFF, 3: FAULT}  # of model 714, whose "on" and "warning" say no more than the inverter
_PV_PORT = 0
_PV_CLIPPED = 1 << 2  # in the mode of model 701
_FRONIUS_BATTERY = re.compile(r"St(Dis)?Cha\b")  # the names under which it stands among the inputs
_MISSING = {"u16": 0xFFFF, "s16": 0x8000}
_MOST_VOLTS, _MOST_AMPS = 2000.0, 20_000.0

# When an event is a fault: "always"; once the inverter has "stopped", since it can derate and ride
# through; or only when its state is "fault" too, since a sound inverter may show the event every night.
Weight: TypeAlias = Literal["always", "stopped", "fault"]
Event: TypeAlias = tuple[str, Weight]
_SHARED_EVENTS: dict[int, Event] = {
    0: ("ground fault", "always"),
    1: ("DC over-voltage", "always"),
    3: ("DC disconnect open", "fault"),
    5: ("cabinet open", "fault"),
    6: ("manual shutdown", "fault"),
    7: ("over-temperature", "stopped"),
    12: ("blown string fuse", "always"),
    13: ("under-temperature", "stopped"),
    14: ("memory loss", "stopped"),
}
_INVERTER_EVENTS: dict[int, Event] = _SHARED_EVENTS | {
    2: ("AC disconnect open", "fault"),
    4: ("grid disconnected", "fault"),
    8: ("grid over-frequency", "stopped"),
    9: ("grid under-frequency", "stopped"),
    10: ("grid over-voltage", "stopped"),
    11: ("grid under-voltage", "stopped"),
    15: ("failed self-test", "always"),
    16: ("an alarm of the maker's own", "fault"),
}
_INPUT_EVENTS: dict[int, Event] = _SHARED_EVENTS | {
    15: ("arc detected", "always"),
    20: ("failed self-test", "always"),
    21: ("DC under-voltage", "fault"),
    22: ("DC over-current", "always"),
}


@dataclass(frozen=True)
class Dc:
    """The DC side of an inverter or of one input; NaN and None for what is not implemented."""

    volts: float = math.nan
    amps: float = math.nan
    state: int | None = None  # as model 103 numbers them
    events: tuple[Event, ...] = ()

    @property
    def is_void(self) -> bool:
        return math.isnan(self.volts + self.amps)


@dataclass(frozen=True)
class SunSpecInput:
    """One DC input of model 160 or 714."""

    id: int | None
    name: str
    dc: Dc
    is_pv: bool  # and not a battery


def value(model: Sequence[int], offset: int, kind: str, scale_at: int | None = None) -> float:
    """Return a point, or NaN if it or its scale factor is not implemented or lies beyond the model."""
    words = model[offset : offset + (2 if kind == "f32" else 1)]
    if offset + (kind == "f32") >= len(model) or words[0] == _MISSING.get(kind):
        return math.nan
    exponent = 0.0 if scale_at is None else value(model, scale_at, "s16")
    return round(unpack(words, kind) * math.pow(10, exponent), 9) if abs(exponent) <= 10 else math.nan


def has_optimisers(common: Sequence[int]) -> bool:
    """Say whether model 1 names SolarEdge, whose inverters work only behind optimisers."""
    return _text(common[2:18]).casefold().startswith("solaredge")


def inverter_dc(model: Sequence[int]) -> Dc:
    """Return the DC side and the state in an inverter model. Model 701 has only the state."""
    if model[0] == DER_INVERTER:
        state = _state(value(model, 4, "u16") + 1)
        if state == TRACKING and _bits(model, 8) & _PV_CLIPPED:
            state = THROTTLED
        return Dc(state=state, events=_events(_bits(model, 6), _INVERTER_EVENTS))
    if model[0] in FLOAT_INVERTERS:
        amps, volts, watts = (value(model, offset, "f32") for offset in (34, 36, 38))
        state_at = 48
    else:
        amps, volts = value(model, 27, "u16", 28), value(model, 29, "u16", 30)
        watts, state_at = value(model, 31, "s16", 32), 38
    events = _events(_bits(model, state_at + 2), _INVERTER_EVENTS)
    return _dc(volts, amps, watts, _state(value(model, state_at, "u16")), events)


def ac_power(model: Sequence[int]) -> float:
    """Return the watts that an inverter model delivers."""
    if model[0] == DER_INVERTER:
        return value(model, 10, "s16", 116)
    return value(model, 22, "f32") if model[0] in FLOAT_INVERTERS else value(model, 14, "s16", 15)


def inputs(model: Sequence[int]) -> list[SunSpecInput]:
    """Return the inputs of model 160 or 714: as many as its length holds."""
    if model[0] == DER_INPUTS:
        return [_port(model, start) for start in range(20, len(model) - 24, 25)]
    starts = range(10, len(model) - 19, 20)
    # An event of the whole model is every input's, unless one of them owns up to it.
    unclaimed = _bits(model, 6)
    for start in starts:
        unclaimed &= ~_bits(model, start + 18)
    return [_module(model, start, unclaimed) for start in starts]


def condition(own: Dc, whole: Dc) -> tuple[InverterState, str | None]:
    """Return the state of an input of this inverter, and the words for its fault if it has one."""
    # An inverter that throttles or sleeps often leaves its inputs' states as they were.
    state = own.state if own.state and whole.state in (None, TRACKING) else whole.state
    if own.state == FAULT:
        state = FAULT
    counted: set[Weight] = {"always"}
    if state in (OFF, SHUTTING_DOWN, STANDBY, FAULT):
        counted |= {"stopped", "fault"} if state == FAULT else {"stopped"}
    faults = dict.fromkeys(words for words, weight in (*whole.events, *own.events) if weight in counted)
    if faults or state == FAULT:
        return "fault", ", ".join(faults) or None
    names: dict[int | None, InverterState] = {None: "running", TRACKING: "tracking", THROTTLED: "limited"}
    return names.get(state, "off"), None


def irradiances(model: Sequence[int]) -> list[float]:
    """Return the plane-of-array values of model 302, one to a group of five, or model 308's only value."""
    offsets = [2] if model[0] == MINI_WEATHER else range(3, len(model), 5)
    return [value(model, offset, "u16") for offset in offsets]


def module_temperatures(model: Sequence[int]) -> list[float]:
    """Return the values of model 303 or 308."""
    offsets = [3] if model[0] == MINI_WEATHER else range(2, len(model))
    return [value(model, offset, "s16") / 10 for offset in offsets]


def _module(model: Sequence[int], start: int, shared_events: int) -> SunSpecInput:
    amps, volts, watts = (value(model, start + 9 + k, "u16", 2 + k) for k in range(3))
    events = _events(_bits(model, start + 18) | shared_events, _INPUT_EVENTS)
    dc = _dc(volts, amps, watts, _state(value(model, start + 17, "u16")), events)
    name = _text(model[start + 1 : start + 9])
    return SunSpecInput(_id(model[start]), name, dc, is_pv=not _FRONIUS_BATTERY.match(name))


def _port(model: Sequence[int], start: int) -> SunSpecInput:
    amps, volts = value(model, start + 10, "s16", 15), value(model, start + 11, "u16", 16)
    watts, events = value(model, start + 12, "s16", 17), _events(_bits(model, start + 23), _INPUT_EVENTS)
    dc = _dc(volts, amps, watts, _PORT_STATES.get(model[start + 22]), events)
    is_pv = model[start] in (_PV_PORT, _MISSING["u16"])
    return SunSpecInput(_id(model[start + 1]), _text(model[start + 2 : start + 10]), dc, is_pv)


def _dc(volts: float, amps: float, watts: float, state: int | None, events: tuple[Event, ...]) -> Dc:
    # Each of the three is optional, and any two give the third. Some devices write 0 for "not implemented".
    if math.isnan(amps) or (amps == 0 and watts > 0):
        amps = current_from_power(watts, volts)
    elif amps > 0 and (math.isnan(volts) or (volts == 0 and watts > 0)):
        volts = watts / amps
    volts = volts if abs(volts) <= _MOST_VOLTS else math.nan
    return Dc(volts, amps if abs(amps) <= _MOST_AMPS else math.nan, state, events)


def _id(word: int) -> int | None:
    return None if word == _MISSING["u16"] else word


def _state(number: float) -> int | None:
    return int(number) if OFF <= number <= TEST else None


def _bits(model: Sequence[int], offset: int) -> int:
    """Return a 32-bit field; 0 where it is not implemented, which its highest bit says."""
    words = model[offset : offset + 2]
    return words[0] << 16 | words[1] if len(words) == 2 and words[0] < 0x8000 else 0


def _events(bits: int, known: Mapping[int, Event]) -> tuple[Event, ...]:
    return tuple(event for bit, event in sorted(known.items()) if bits >> bit & 1)


def _text(words: Sequence[int]) -> str:
    data = b"".join(word.to_bytes(2) for word in words).partition(b"\0")[0]
    return "".join(filter(str.isprintable, data.decode(errors="replace"))).strip()
