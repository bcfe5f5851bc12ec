"""`discover_sunspec`, which asks a SunSpec device which models it has.

Such a device has the marker "SunS" at one of three base addresses. A chain of models follows the marker. Each
model begins with a header of its id and its length, and the id FFFF ends the chain.
"""

from functools import partial
from typing import Any

from ..._stack.blocking_handle import refuse_blocking
from ..._stack.errors import (
    DeviceFailure,
    GatewayTargetSilent,
    IllegalFunction,
    InvalidResponse,
    ModbusError,
    ResponseTimeout,
)
from ..._stack.log import logger
from ..._stack.master.unit import Unit
from ..._stack.pdu.fields import ADDRESSES, STANDARD_WIDTH, pack_registers
from ..._stack.transports.threads import in_thread
from ..formats.sunspec.definitions import Group, count_offsets, definitions_folder, load_definitions
from ..formats.sunspec.description import BASES, END, MARKER, MARKER_REGISTERS, MAX_MODELS, describe_models
from ..formats.sunspec.layout import HEADER, Model
from ..profiles.profile import Profile, make_profile
from .fetcher import REFUSALS

_SILENCES = (ResponseTimeout, GatewayTargetSilent)
# How many times a header is asked for before silence is taken to mean that there is none.
_TRIES_FOR_HEADER = 2


async def discover_sunspec(unit: Unit, /, **settings: Any) -> Profile:
    """Walks the chain of a SunSpec device's models, and gives the profile of that device. It only reads.

    A point is named by its model's id, as in "103.W", "160.module_2.DCW", or "103_2.W" for a second model
    103. What had to be left out is logged, and listed in the profile's `unconfirmed`.

    Args:
        settings: Replace the profile's own, such as `max_registers=60`.

    Raises:
        ImportError: The extra `maps` is not installed.
        InvalidResponse: The device has no SunSpec marker, no model with a definition, or an endless chain.
        ModbusError: A request failed.
    """
    refuse_blocking(unit, "use blocking.discover_sunspec(unit)")
    if not isinstance(unit, Unit):
        raise TypeError(f"discover_sunspec needs a master's unit, as in master.unit(1), not {unit!r}")
    if address_settings := sorted(settings.keys() & {"numbering", "address_offset"}):
        raise ValueError(
            f"{address_settings[0]} does not apply to SunSpec, where the device tells its own addresses"
        )
    # This raises the ImportError, if there is one, before any request is sent.
    await in_thread(definitions_folder)
    chain = _Chain(unit._with_width(STANDARD_WIDTH))
    models, break_note = await chain.walk()
    definitions = await in_thread(partial(load_definitions, {model.id for model in models}))
    if not definitions:
        ids = ", ".join(str(model.id) for model in models) or "none"
        raise InvalidResponse(f"unit {unit.id} has no SunSpec model with a definition (its models: {ids})")
    models = [await chain.with_counts(model, definitions.get(model.id)) for model in models]

    def build() -> Profile:
        described, _ = describe_models(models, definitions, settings, break_note)
        return make_profile(f"the SunSpec models of unit {unit.id}", "sunspec", described, settings)

    profile = await in_thread(build)
    for note in profile.unconfirmed:
        logger.warning("unit %s: %s", unit.id, note)
    return profile


class _Chain:
    """Reads the chain of models. No request crosses a model's edge, since some devices refuse that."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit

    async def walk(self) -> tuple[list[Model], str | None]:
        """Returns the models, and a note for the user if the chain breaks off without a proper end."""
        base = await self._find_base()
        models: list[Model] = []
        address = base + MARKER_REGISTERS
        while True:
            header = await self._header_at(address, base)
            # No model has the id 0, so that is an empty register.
            if not header or header[0] == 0:
                return models, (
                    f"The chain of models breaks off at {address} without its end marker, "
                    "so some may be missing."
                )
            if header[0] == END:
                return models, None
            model = Model(id=header[0], address=address, length=header[1])
            if model.stop > ADDRESSES:
                note = f"Model {model.id} at {address} is left out, since it runs past the last address."
                return models, note
            if len(models) == MAX_MODELS:
                raise InvalidResponse(
                    f"the SunSpec chain of unit {self._unit.id} has no end after {MAX_MODELS} models"
                )
            models.append(model)
            address = model.stop

    async def with_counts(self, model: Model, definition: Group | None) -> Model:
        """Reads the points that say how often the model's groups repeat, and adds them to the model."""
        if not definition:
            return model
        counts = {}
        for name, offset in count_offsets(definition).items():
            if model.address + offset < model.stop:
                (counts[name],) = await self._unit.read_holding_registers(model.address + offset, 1)
        return model._replace(counts=counts)

    async def _find_base(self) -> int:
        """The address at which the device has the marker."""
        findings: list[str] = []
        silences: list[ModbusError] = []
        for base in BASES:
            try:
                found = pack_registers(await self._unit.read_holding_registers(base, MARKER_REGISTERS))
            except (*REFUSALS, IllegalFunction, DeviceFailure) as error:
                findings.append(f"{base} is refused with exception {error.code:02X}")
            except _SILENCES as error:
                findings.append(f"{base} gets no reply")
                silences.append(error)
            else:
                if found == MARKER:
                    return base
                findings.append(f"{base} holds {found.hex(' ', 2).upper()}")
        if len(silences) == len(BASES):
            raise silences[0]
        raise InvalidResponse(f'unit {self._unit.id} has no SunSpec marker "SunS": {", ".join(findings)}')

    async def _header_at(self, address: int, base: int) -> list[int] | None:
        """A model's id and length, or None if the device has none there."""
        if address + HEADER <= ADDRESSES:
            header = await self._read_if_there(address, HEADER, base)
            if header:
                return header
        # Some devices end the chain with the id alone, and have no register for its length.
        if address < ADDRESSES and await self._read_if_there(address, 1, base) == [END]:
            return [END, 0]
        return None

    async def _read_if_there(self, address: int, count: int, base: int) -> list[int] | None:
        """Reads registers, or returns None if the device does not have them.

        Some devices do not answer a request for a missing address. So after a silence the marker is read,
        which raises if the device has stopped answering altogether.
        """
        for _ in range(_TRIES_FOR_HEADER):
            try:
                return await self._unit.read_holding_registers(address, count)
            except REFUSALS:
                return None
            except _SILENCES:
                await self._unit.read_holding_registers(base, MARKER_REGISTERS)
        return None
