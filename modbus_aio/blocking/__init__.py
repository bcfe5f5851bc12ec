"""The master, its units and instruments, without `await`. Any thread may call them."""

# Each blocking master is an async master on a thread of its own (`_loop_thread.py`). Its handles derive their
# methods from the async ones (`_handle.py`), and run them on that thread through a bridge (`_bridge.py`).

from .._exports import publish
from ._instruments import Instrument, discover_sunspec
from ._master import Broadcast, Master, Unit, open_master

__all__ = ["Broadcast", "Instrument", "Master", "Unit", "discover_sunspec", "open_master"]

publish(__name__, __all__, globals())
