"""The one path of `run`, `replay` and `demo`: measurement, diagnosis, evidence, alarm event, store."""

from agent.pipeline.pipeline import Pipeline
from agent.pipeline.points import PointBatch

__all__ = ["Pipeline", "PointBatch"]
