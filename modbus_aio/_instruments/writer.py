"""Writes a point, and spares the others that share its registers."""

import asyncio
from typing import Any

from .._master.unit import Unit
from .._pdu.fields import STANDARD_WIDTH, unpack_registers
from .._profiles.layout import Span
from .._profiles.model import ProfileModel
from .fetcher import read_span


class Writer:
    def __init__(self, unit: Unit, profile: ProfileModel) -> None:
        self._unit, self._profile = unit, profile
        # A write between another's read and write of the same register would be lost.
        self._writing = asyncio.Lock()

    async def write(self, name: str, value: Any) -> None:
        packed, storage = self._profile.bytes_to_write(name, value), self._profile.storage_of(name)
        span = storage.span
        blank = bytes(span.size)
        async with self._writing:
            if storage.fills_span and not self._profile.shares_padding(name):
                await self._write_span(span, storage.over(blank, packed))
            elif self._profile.settings.mask_write and span.size == STANDARD_WIDTH:
                others = storage.over(b"\xff\xff", bytes(len(packed)))
                ours = storage.over(blank, packed)
                await self._unit.mask_write_register(
                    span.address, int.from_bytes(others), int.from_bytes(ours)
                )
            else:
                await self._write_span(span, storage.over(await read_span(self._unit, span), packed))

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
