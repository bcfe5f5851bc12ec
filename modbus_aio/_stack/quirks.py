"""Departures from the standard that a user can choose to accept. A new quirk is named and listed here."""

# A reply may have its two CRC bytes swapped.
SWAPPED_CRC = "swapped_crc"
# A write may be confirmed with another address, value or count.
LOOSE_CONFIRMATION = "loose_confirmation"
# With RTU or ASCII framing, a unit may have the id 0 or 248 to 255 (against Serial Line, section 2.2).
RESERVED_UNIT_ID = "reserved_unit_id"
# A reply may carry another unit id than its request.
ANY_REPLY_UNIT = "any_reply_unit"
# An MBAP reply need not carry its request's transaction id, so requests are sent one at a time.
LOCK_STEP = "lock_step"
# An MBAP reply may have a wrong length field, or padding after its data.
LOOSE_LENGTH = "loose_length"
# Every request is sent with the transaction id 0. This implies LOCK_STEP.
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
