"""The unit ids that have a meaning of their own."""

from ..quirks import RESERVED_UNIT_ID

# On a serial line, devices have the ids 1 to 247 (Serial Line, section 2.2).
BROADCAST = 0
RESERVED_UNITS = range(248, 256)
# With MBAP, these may mean "the device at this IP address" (Messaging on TCP/IP, section 4.4.1.2).
DIRECT_UNITS = frozenset({0, 255})


def check_serial_unit(unit: int, quirks: frozenset[str]) -> None:
    """Raises ValueError if no device on a serial line may have this id, unless a quirk allows it."""
    if RESERVED_UNIT_ID in quirks:
        return
    if unit == BROADCAST or unit in RESERVED_UNITS:
        meaning = "the broadcast address" if unit == BROADCAST else "reserved"
        raise ValueError(
            f"unit {unit} is {meaning} on a serial line, where units "
            f"are 1 to 247 (the quirk {RESERVED_UNIT_ID!r} allows it)"
        )
