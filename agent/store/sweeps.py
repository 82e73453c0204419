"""A measurement as two columns: its conditions in JSON, and its points in single precision."""

import json
from array import array

import numpy as np

from models.diagnosis.types import Measurement, Sister, SisterSweeps

_POINT = np.dtype("<f4")  # as every machine that onnxruntime supports has it in memory
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=lambda value: value.tolist())


def pack(measurement: Measurement) -> tuple[str, bytearray]:
    conditions = {name: value for name, value in vars(measurement).items() if value is not None}
    voltage, current = conditions.pop("voltage").tolist(), conditions.pop("current").tolist()
    conditions["count"] = len(voltage)
    # For one operating point, numpy would take several times as long to convert it.
    return _ENCODER.encode(conditions), bytearray(array("f", voltage + current))


def unpack(conditions: str, points: bytes) -> Measurement:
    fields = json.loads(conditions)
    # By way of the shortest decimal, 37.68 comes back as 37.68 and not as 37.680000305.
    values = np.frombuffer(points, _POINT).astype(str).astype(np.float64)
    count = fields.pop("count")
    if "irradiance_range" in fields:
        fields["irradiance_range"] = tuple(fields["irradiance_range"])
    fields["sisters"] = tuple(Sister(*each) for each in fields.get("sisters", ()))
    if "sister_sweeps" in fields:
        fields["sister_sweeps"] = SisterSweeps(*fields["sister_sweeps"])
    return Measurement(values[:count], values[count:], **fields)
