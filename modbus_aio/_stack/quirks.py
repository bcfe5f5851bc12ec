"""Departures from the standard that a user can choose to accept. A new quirk is named and listed here."""

SWAPPED_CRC = "swapped_crc"
LOOSE_CONFIRMATION = "loose_confirmation"
RESERVED_UNIT_ID = "reserved_unit_id"
ANY_REPLY_UNIT = "any_reply_unit"
LOCK_STEP = "lock_step"
LOOSE_LENGTH = "loose_length"
ZERO_TRANSACTION_ID = "zero_transaction_id"

MASTER_QUIRKS = (
    SWAPPED_CRC,
    LOOSE_CONFIRMATION,
    RESERVED_UNIT_ID,
    ANY_REPLY_UNIT,
    LOCK_STEP,
    LOOSE_LENGTH,
    ZERO_TRANSACTION_ID,
)
SLAVE_QUIRKS = (RESERVED_UNIT_ID,)
