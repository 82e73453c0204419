"""A measurement as two columns: its conditions in JSON, and its points in single precision."""

import json

import numpy as np

from models.diagnosis.types import Measurement, Sister

_POINT = np.dtype("<f4")


def pack(measurement: Measurement) -> tuple[str, bytes]:
    conditions = {
        name: value
        for name, value in vars(measurement).items()
        if name not in ("voltage", "current") and value is not None
    }
    with np.errstate(over="ignore"):
        points = np.concatenate([measurement.voltage, measurement.current]).astype(_POINT)
    conditions["count"] = len(measurement.voltage)
    return json.dumps(
        conditions, separators=(",", ":"), default=lambda value: value.tolist()
    ), points.tobytes()


def unpack(conditions: str, points: bytes) -> Measurement:
    fields = json.loads(conditions)
    # By way of the shortest decimal, 37.68 comes back as 37.68 and not as 37.680000305.
    values = np.frombuffer(points, _POINT).astype(str).astype(np.float64)
    count = fields.pop("count")
    if "irradiance_range" in fields:
        fields["irradiance_range"] = tuple(fields["irradiance_range"])
    fields["sisters"] = tuple(Sister(*each) for each in fields.get("sisters", ()))
    return Measurement(values[:count], values[count:], **fields)
