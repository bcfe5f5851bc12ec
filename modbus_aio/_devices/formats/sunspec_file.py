"""Loads a SunSpec device as pysunspec2 saves it in JSON: a list of models, with the values they had."""

import json
from typing import Any, TypeGuard

from ..._stack.hints import SunSpecDiscovery, compose
from ..._stack.pdu.fields import ADDRESSES
from ..profiles.advice import one_of
from ..profiles.description import Description
from ..profiles.report import Report
from .file_error import FileError, parsed
from .file_format import FileFormat, Source
from .sunspec.definitions import Group, count_offsets, load_definitions
from .sunspec.description import BASES, END, MARKER_REGISTERS, MAX_MODELS, describe_models
from .sunspec.layout import HEADER, Model, size_of

_USUAL_BASE, *_OTHER_BASES = BASES
_NO_ADDRESSES = f"The file has no addresses, so its models are taken to follow the marker at {_USUAL_BASE}"


def _describe(source: Source, report: Report) -> Description:
    saved = _saved_models(source.text)
    try:
        definitions = load_definitions({each["ID"] for each in saved})
    except ImportError as error:
        raise FileError(str(error)) from error
    models = []
    address = _USUAL_BASE + MARKER_REGISTERS
    for number, values in enumerate(saved, 1):
        try:
            models.append(_model(values, address, definitions.get(values["ID"])))
        except ValueError as error:
            raise FileError(str(error), f"model {number} of the list (id {values['ID']})") from None
        address = models[-1].stop
    described, notes = describe_models(models, definitions, source.settings)
    for note in notes:
        report.warn(note)
    if "address_offset" not in source.settings:
        offsets = one_of("address_offset", 0, *(base - _USUAL_BASE for base in _OTHER_BASES))
        advice = compose("Ask the device with ", SunSpecDiscovery(), ", or give ", offsets)
        report.warn(_NO_ADDRESSES, advice=advice)
        described.contents["unconfirmed"].append(f"{_NO_ADDRESSES}.")
    return described


def _saved_models(text: str) -> list[dict[str, Any]]:
    """The saved values of each model, without the end marker."""
    device = parsed("JSON", json.loads, text)
    models = device.get("models") if isinstance(device, dict) else None
    if not isinstance(models, list) or not all(map(_is_saved_model, models)):
        raise FileError(
            'JSON must be a SunSpec device as pysunspec2 saves it: {"models": [{"ID": 1, ...}, ...]}'
        )
    if len(models) > MAX_MODELS:
        raise FileError(f"it has {len(models)} models, and the limit is {MAX_MODELS}")
    return [each for each in models if each["ID"] != END]


def _is_saved_model(value: Any) -> bool:
    return isinstance(value, dict) and _is_register(value.get("ID"))


def _model(values: dict[str, Any], address: int, definition: Group | None) -> Model:
    """Makes a model from its saved values. Raises ValueError if they do not give its counts and length."""
    count_names = count_offsets(definition) if definition else {}
    counts = {}
    for name in count_names:
        count = values.get(name)
        if not _is_register(count):
            raise ValueError(f"{name} must say how often its group is repeated, and it is {count!r:.40}")
        counts[name] = count
    length = values.get("L")
    if length is None and definition:
        length = _length_of(values, definition, counts)
    if not _is_register(length):
        raise ValueError(f"L must be the model's length, and it is {length!r:.40}")
    model = Model(values["ID"], address, length, counts)
    if model.stop > ADDRESSES:
        raise ValueError("it runs past the last address")
    return model


def _length_of(values: dict[str, Any], definition: Group, counts: dict[str, int]) -> int:
    """Works out the length of a model that was saved without it."""
    length = size_of(definition, counts) - HEADER
    for group in definition.get("groups", ()):
        # A count of 0 means that no point counts the group. It repeats as often as the file lists it.
        saved_repeats = values.get(group["name"])
        if group.get("count") == 0 and isinstance(saved_repeats, list):
            length += len(saved_repeats) * size_of(group, counts)
    return length


def _is_register(value: Any) -> TypeGuard[int]:
    return type(value) is int and 0 <= value <= 0xFFFF


FORMAT = FileFormat(suffixes=(".json",), describe=_describe)
