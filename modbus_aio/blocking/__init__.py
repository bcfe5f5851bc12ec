"""The master, its units and instruments, without `await`. Any thread may call them."""

from .._exports import publish
from ._instruments import Instrument, discover_sunspec
from ._master import Broadcast, Master, Unit, open_master

__all__ = ["Broadcast", "Instrument", "Master", "Unit", "discover_sunspec", "open_master"]

publish(__name__, __all__, globals())
