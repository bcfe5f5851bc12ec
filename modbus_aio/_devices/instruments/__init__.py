"""Profiles at run time: reading, writing, polling and simulating a device's points by name.

`Instrument.read` takes three steps. `planner.py` chooses the requests, `fetcher.py` sends them, and
`plan_decoding.py` turns their replies into readings.

Two words are used throughout. A *span* is a run of addresses in one table. A point's *source* is another
point that says what its stored number means: its sign, decimals, exponent or units.
"""

from ..._exports import publish
from .exchanges import decode_exchange
from .instrument import Instrument
from .polling import Sample, poll
from .reading import Reading
from .simulator import Simulator
from .sunspec import discover_sunspec

__all__ = ["Instrument", "Reading", "Sample", "Simulator", "decode_exchange", "discover_sunspec", "poll"]

publish("modbus_aio", __all__, globals())
