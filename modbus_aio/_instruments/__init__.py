"""Named, typed, scaled points: profiles, read planning, polling and simulation."""

from .addresses import wire_address
from .codec import Codec
from .instrument import Instrument
from .load import load_profile
from .polling import Sample, poll
from .profile import Point, Profile, ProfileError
from .reading import Reading
from .simulator import Simulator

__all__ = [
    "Codec",
    "Instrument",
    "Point",
    "Profile",
    "ProfileError",
    "Reading",
    "Sample",
    "Simulator",
    "load_profile",
    "poll",
    "wire_address",
]
