"""Simulation studies: a grid of scenarios, replicated on one core or a cluster, and resumable."""

from cgpy.studies.functions import Simulated, batched
from cgpy.studies.result import StudyResult
from cgpy.studies.study import Study

__all__ = ["Simulated", "Study", "StudyResult", "batched"]
