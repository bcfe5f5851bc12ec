"""The master, its units and instruments, without `await`. Any thread may call them."""

from ._instruments import Instrument, discover_sunspec
from ._master import Master, Unit, open_master

__all__ = ["Instrument", "Master", "Unit", "discover_sunspec", "open_master"]
