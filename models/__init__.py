"""The PV science: functions on arrays that know no device, clock or network."""

import os

# onnxruntime reads this as it loads, and only this package imports it.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
