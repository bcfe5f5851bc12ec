"""The checked model of a register map. No I/O."""

from ..._exports import publish
from .addresses import wire_address
from .profile import Point, Profile
from .report import ProfileError

__all__ = ["Point", "Profile", "ProfileError", "wire_address"]

publish("modbus_aio", __all__, globals())
