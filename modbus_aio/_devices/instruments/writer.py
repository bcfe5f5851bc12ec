"""Writes a point, and spares the others that share its registers."""

from typing import Any

from ..._stack.errors import InvalidResponse, ModbusError, NotAvailable, own_copy
from ..._stack.master.unit import Unit
from ..._stack.pdu.fields import STANDARD_WIDTH, unpack_registers
from ..profiles.layout import Span
from ..profiles.model import ProfileModel
from .fetcher import read_span
from .point_decoder import Decoder


class Writer:
    def __init__(self, unit: Unit, profile: ProfileModel) -> None:
        self._unit, self._profile = unit._fresh(), profile
        # A write between another's read and write of the same register would be lost.
        self._writing = unit._write_lock()

    async def write(self, name: str, value: Any) -> None:
        profile = self._profile
        if source := profile.point(name).exponent_from:
            profile.check_write(name, value)
            async with self._writing:
                exponent = await self._read_exponent(source)
                await self._write_packed(name, profile.bytes_to_write(name, value, exponent))
                await self._confirm_exponent(name, source, exponent)
        else:
            packed = profile.bytes_to_write(name, value)
            async with self._writing:
                await self._write_packed(name, packed)

    async def _read_exponent(self, source: str) -> int:
        data = await self._read_for_write(self._profile.storage_of(source).span)
        return Decoder(self._profile, lambda span: data).power_of_ten(source)

    async def _confirm_exponent(self, name: str, source: str, used: int) -> None:
        try:
            if (now := await self._read_exponent(source)) != used:
                raise InvalidResponse(f"{source} went from {used} to {now} while {name} was written")
        except ModbusError as error:
            error.maybe_executed = True
            error.add_note(f"{name} has been written, but it is right only if {source} was still {used}")
            raise

    async def _read_for_write(self, span: Span) -> bytes:
        try:
            data, _ = await read_span(self._unit, span)
        except ModbusError as shared:
            # Whatever became of this read, it has written nothing.
            error = own_copy(shared)
            error.maybe_executed = False
            raise error from error.__cause__
        return data

    async def _write_packed(self, name: str, packed: bytes) -> None:
        storage = self._profile.storage_of(name)
        span, blank = storage.span, bytes(storage.span.size)
        if storage.fills_span and not self._profile.shares_padding(name):
            await self._write_span(span, storage.over(blank, packed))
        elif self._profile.settings.mask_write and span.size == STANDARD_WIDTH:
            others, ours = storage.over(b"\xff\xff", bytes(len(packed))), storage.over(blank, packed)
            await self._unit.mask_write_register(span.address, int.from_bytes(others), int.from_bytes(ours))
        else:
            old = await self._read_for_write(span)
            if storage.is_in_invalid_integer(old):
                raise NotAvailable(f"the bits around {name} are not available, so they cannot be kept")
            if storage.is_in_invalid_integer(new := storage.over(old, packed)):
                raise ValueError(f"{name}: with the bits around it, the value would mean not available")
            await self._write_span(span, new)

    async def _write_span(self, span: Span, data: bytes) -> None:
        unit, values = self._unit, unpack_registers(data, span.width)
        singly = len(values) == 1 and not self._profile.settings.write_multiple
        if span.table == "coils":
            bit = bool(values[0])
            await (unit.write_coil(span.address, bit) if singly else unit.write_coils(span.address, [bit]))
        elif singly:
            await unit.write_register(span.address, values[0])
        else:
            await unit.write_registers(span.address, values)
