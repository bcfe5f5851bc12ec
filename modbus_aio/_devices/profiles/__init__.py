"""The checked model of a register map. Nothing here does I/O.

A file's reader, or `Profile.from_dict`, gives a plain `Description` (description.py). `checking.py` turns
that into the models of `model.py`, and records each fault in a `Report`. `profile.py` has the public classes.
"""

from ..._exports import publish
from .addresses import wire_address
from .profile import Point, Profile
from .report import ProfileError

__all__ = ["Point", "Profile", "ProfileError", "wire_address"]

publish("modbus_aio", __all__, globals())
