"""From a measurement to a diagnosis: checks, ONNX inference, fault fitting and the baseline."""
