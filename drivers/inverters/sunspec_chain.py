"""Finds a SunSpec device's chain of models, and reads them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from drivers.failures import GarbledError, MismatchError, PortError, SilenceError
from drivers.inverters.sunspec_models import SCALE_FACTORS
from drivers.readings import DeviceError, NotReadyError

if TYPE_CHECKING:
    from drivers.links.modbus import ModbusUnit

BASES = (40_000, 0, 50_000)
MARKER = (0x5375, 0x6E53)  # "SunS"
END = 0xFFFF
_MAX_MODELS = 100
_MAX_READ = 125


class _Entry(NamedTuple):
    model: int
    address: int
    length: int


class Chain:
    """The models of one unit. They are looked for on first use, and again after `forget`."""

    def __init__(self, unit: "ModbusUnit", base: int | None) -> None:
        self._unit = unit
        self._candidates: Sequence[int] = BASES if base is None else [base]
        self._bases: Sequence[int] = self._candidates
        self._entries: list[_Entry] = []

    def ids(self) -> list[int]:
        """Return the ids of the models that the device has."""
        if not self._entries:
            self._entries = self._walk(self._find_base() + 2)
        return [entry.model for entry in self._entries]

    def listing(self) -> str:
        return "models " + ", ".join(map(str, self.ids()))

    def forget(self) -> None:
        self._entries = []

    def read(self, *wanted: int) -> list[list[int]]:
        """Return the registers of each model that has one of these ids."""
        self.ids()
        return [self._read_model(*entry) for entry in self._entries if entry.model in wanted]

    def _read_model(self, model: int, address: int, length: int) -> list[int]:
        words: list[int] = []
        while len(words) < length + 2:
            words += self._unit.read(3, address + len(words), min(length + 2 - len(words), _MAX_READ))
        if words[:2] != [model, length]:
            raise GarbledError(f"{self._unit.place}: model {model} is no longer at address {address}")
        if len(words) > _MAX_READ and model in SCALE_FACTORS:
            offset, count = SCALE_FACTORS[model]
            if list(self._unit.read(3, address + offset, count)) != words[offset : offset + count]:
                raise GarbledError(f"{self._unit.place}: the scale factors changed while reading")
        return words

    def _find_base(self) -> int:
        """Try each base. A wrong one may give an exception, other data or silence."""
        failure: DeviceError | None = None
        for base in self._bases:
            try:
                if self._unit.read(3, base, 2) == MARKER:
                    # From now on a silent device costs one timeout, not three.
                    self._bases = [base]
                    return base
            except (SilenceError, GarbledError) as error:
                failure = failure or error
                continue
            except MismatchError:
                pass
            failure = MismatchError(
                f"{self._unit.place}: no SunSpec marker at {' or '.join(map(str, self._bases))}"
            )
        if isinstance(failure, MismatchError):
            self._bases = self._candidates
        raise failure or DeviceError(self._unit.place)

    def _walk(self, address: int) -> list[_Entry]:
        """Follow the chain to its end mark, or as far as the device answers: many have no such mark."""
        entries: list[_Entry] = []
        while len(entries) < _MAX_MODELS and address < END:
            # Some devices have no length after the end mark, so the id is read alone.
            model = self._word(address) if entries else self._unit.read(3, address, 1)[0]
            if model in (END, 0):
                break
            length = None if model is None else self._word(address + 1)
            if model is None or length is None or address + 2 + length > 0x10000:
                # What looked like the last model may be stray data, with nothing behind its header.
                if entries and not self._is_whole(entries[-1]):
                    entries.pop()
                break
            entries.append(_Entry(model, address, length))
            address += 2 + length
        if not entries:
            raise MismatchError(f"{self._unit.place}: has the SunSpec marker but no models")
        return entries

    def _is_whole(self, entry: _Entry) -> bool:
        try:
            self._read_model(*entry)
        except (NotReadyError, PortError):
            raise
        except DeviceError:
            return False
        return True

    def _word(self, address: int) -> int | None:
        """Return a register, or None past the device's map. One lost reply must not cut the chain short."""
        for _ in range(2):
            try:
                return self._unit.read(3, address, 1)[0]
            except (NotReadyError, PortError):
                raise
            except MismatchError:
                break
            except DeviceError:
                continue
        return None
