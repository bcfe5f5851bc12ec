"""The sniffer's internal interface, through which the command names the values that it overhears.

The package's `__init__.py` does not import this module, so that a plain sniffer loads no profiles.
"""

import os
from collections.abc import Mapping
from functools import partial

from ..._devices.instruments import decode_exchange
from ..._devices.profiles import Profile
from ..._stack.link.observer import FrameHook
from ..._stack.opening import Opening
from .certainty import SizeTest
from .pairing import certain_request
from .sniffer import Sniffer, prepare_sniffer

__all__ = ["certain_request", "open_sniffer_with_profiles"]


def open_sniffer_with_profiles(
    url: str,
    profiles: Mapping[int, Profile],
    *,
    capture: str | os.PathLike[str] | None,
    timeout: float,
    register_width: int,
    on_frame: FrameHook | None,
) -> Opening[Sniffer]:
    """Like `open_sniffer`, but `certain_request` works for the replies of the units that have a profile."""
    return prepare_sniffer(
        url,
        capture=capture,
        timeout=timeout,
        functions=(),
        register_width=register_width,
        on_frame=on_frame,
        connect=None,
        checked_units=size_tests(profiles),
    )


def size_tests(profiles: Mapping[int, Profile]) -> dict[int, SizeTest]:
    """Only its profile knows where a unit has registers of more than two bytes."""
    return {unit: partial(_holds_points, profile) for unit, profile in profiles.items()}


def _holds_points(profile: Profile, request: bytes, reply: bytes) -> bool:
    return bool(decode_exchange(profile, request, reply))
