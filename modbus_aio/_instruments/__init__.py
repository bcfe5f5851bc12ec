"""Profiles at run time: plan, fetch, decode, write, poll and serve."""

from .instrument import Instrument
from .polling import Sample, poll
from .reading import Reading
from .simulator import Simulator
from .sunspec import discover_sunspec

__all__ = ["Instrument", "Reading", "Sample", "Simulator", "discover_sunspec", "poll"]
