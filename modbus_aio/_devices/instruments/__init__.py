"""Profiles at run time: plan, fetch, decode, write, poll and serve."""

from ..._exports import publish
from .exchanges import decode_exchange
from .instrument import Instrument
from .polling import Sample, poll
from .reading import Reading
from .simulator import Simulator
from .sunspec import discover_sunspec

__all__ = ["Instrument", "Reading", "Sample", "Simulator", "decode_exchange", "discover_sunspec", "poll"]

publish("modbus_aio", __all__, globals())
