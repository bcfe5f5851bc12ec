"""Checks what points say of each other: sums, and signs, exponents and units taken from elsewhere."""

from collections.abc import Mapping

from .model import PointModel
from .spelling import look_up


def check_references(point: PointModel, points: Mapping[str, PointModel]) -> None:
    """Sums may be of any stored numbers, and all else refers to plain points. So nothing goes in circles."""
    if point.inputs and not point.is_number:
        raise ValueError("only a number can have sign_from, decimals_from or exponent_from")
    for name in point.parts:
        part = look_up("point", name, points)
        if not (part.storage and part.readable and part.is_number):
            raise ValueError(f"{name!r} cannot be part of a sum: it is not a stored, readable number")
    references = {
        "sign_from": point.sign_from,
        "decimals_from": point.decimals_from,
        "exponent_from": point.exponent_from,
        "units_from": point.units_from,
    }
    for key, named in references.items():
        if named is not None:
            _check_source(key, look_up("point", named, points))


def _check_source(key: str, source: PointModel) -> None:
    if not source.storage or not source.readable or source.inputs or source.units_from:
        raise ValueError(f"{key} must name a readable point that depends on no other")
    codec = source.storage.codec
    labels = {type(label) for label in codec.labels.values()}
    if key == "units_from":
        if labels != {str} and not codec.type.is_text:
            raise ValueError("units_from must name a string, or a point with an enum of texts")
    elif not codec.type.is_whole or codec.flags or codec.epoch or (key != "sign_from" and str in labels):
        raise ValueError(f"{key} must name a point whose value is a whole number")
