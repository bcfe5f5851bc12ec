"""Writes one point, without changing the other points that share its registers."""

from typing import Any

from ..._stack.errors import InvalidResponse, ModbusError, NotAvailable, own_copy
from ..._stack.master.unit import Unit
from ..._stack.pdu.fields import STANDARD_WIDTH, unpack_registers
from ..profiles.layout import Span
from ..profiles.model import ProfileModel, Storage
from .fetcher import read_span
from .point_decoder import Decoder


class Writer:
    """Carries out `Instrument.write`, with any reads that a write needs before or after it."""

    def __init__(self, unit: Unit, profile: ProfileModel) -> None:
        # A write must not be based on an older reply, so this handle always asks the device.
        self._unit = unit._fresh()
        self._profile = profile
        # Writes take turns. One that came between another's read and write of a register would be lost.
        self._write_lock = unit._write_lock()

    async def write(self, name: str, value: Any) -> None:
        profile = self._profile
        if source := profile.point(name).exponent_from:
            profile.check_write(name, value)
            async with self._write_lock:
                exponent = await self._read_exponent(source)
                await self._write_packed(name, profile.bytes_to_write(name, value, exponent))
                await self._confirm_exponent(name, source, exponent)
        else:
            packed = profile.bytes_to_write(name, value)
            async with self._write_lock:
                await self._write_packed(name, packed)

    async def _read_exponent(self, source: str) -> int:
        data = await self._read_for_write(self._profile.storage_of(source).span)
        return Decoder(self._profile, lambda span: data).power_of_ten(source)

    async def _confirm_exponent(self, name: str, source: str, used: int) -> None:
        """Checks after a write that the device still has the exponent with which the value was encoded."""
        try:
            now = await self._read_exponent(source)
            if now != used:
                raise InvalidResponse(f"{source} went from {used} to {now} while {name} was written")
        except ModbusError as error:
            error.maybe_executed = True
            error.add_note(f"{name} has been written, but it is right only if {source} was still {used}")
            raise

    async def _read_for_write(self, span: Span) -> bytes:
        try:
            data, _ = await read_span(self._unit, span)
        except ModbusError as shared:
            # The caller takes `maybe_executed` to be about its write, which this read cannot have made.
            error = own_copy(shared)
            error.maybe_executed = False
            raise error from error.__cause__
        return data

    async def _write_packed(self, name: str, packed: bytes) -> None:
        """Writes a point's encoded value, in a way that keeps any other bits of its registers."""
        storage = self._profile.storage_of(name)
        span = storage.span
        if storage.fills_span and not self._profile.shares_padding(name):
            await self._write_span(span, storage.over(bytes(span.size), packed))
        elif self._profile.settings.mask_write and span.size == STANDARD_WIDTH:
            await self._mask_write(storage, packed)
        else:
            await self._read_modify_write(name, storage, packed)

    async def _mask_write(self, storage: Storage, packed: bytes) -> None:
        """Uses function 22, with which the device itself keeps the bits that are set in the AND mask."""
        and_mask = int.from_bytes(storage.over(b"\xff\xff", bytes(len(packed))))
        or_mask = int.from_bytes(storage.over(b"\x00\x00", packed))
        await self._unit.mask_write_register(storage.span.address, and_mask, or_mask)

    async def _read_modify_write(self, name: str, storage: Storage, packed: bytes) -> None:
        old = await self._read_for_write(storage.span)
        if storage.is_in_invalid_integer(old):
            raise NotAvailable(f"the bits around {name} are not available, so they cannot be kept")
        new = storage.over(old, packed)
        if storage.is_in_invalid_integer(new):
            raise ValueError(f"{name}: with the bits around it, the value would mean not available")
        await self._write_span(storage.span, new)

    async def _write_span(self, span: Span, data: bytes) -> None:
        values = unpack_registers(data, span.width)
        is_single_write = len(values) == 1 and not self._profile.settings.write_multiple
        if span.table == "coils" and is_single_write:
            await self._unit.write_coil(span.address, bool(values[0]))
        elif span.table == "coils":
            await self._unit.write_coils(span.address, [bool(values[0])])
        elif is_single_write:
            await self._unit.write_register(span.address, values[0])
        else:
            await self._unit.write_registers(span.address, values)
