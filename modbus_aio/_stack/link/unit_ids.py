"""The unit ids that have a meaning of their own."""

from ..quirks import RESERVED_UNIT_ID

BROADCAST = 0
RESERVED_UNITS = range(248, 256)
# With MBAP, these may mean "the device at this address".
DIRECT_UNITS = frozenset({0, 255})


def check_serial_unit(unit: int, quirks: frozenset[str]) -> None:
    if (unit == BROADCAST or unit in RESERVED_UNITS) and RESERVED_UNIT_ID not in quirks:
        raise ValueError(
            f"unit {unit} is {'reserved' if unit else 'the broadcast address'} on a serial line, where units "
            f"are 1 to 247 (the quirk {RESERVED_UNIT_ID!r} allows it)"
        )
