"""Checks what points say of each other: sums, and signs, exponents and units taken from elsewhere."""

from collections.abc import Mapping

from .model import PointModel
from .spelling import look_up


def check_references(point: PointModel, points: Mapping[str, PointModel]) -> None:
    """Raises ValueError if the point names a part or a source that does not exist or cannot serve as one.

    A part must be stored, and a source must depend on no other point. So references cannot form a circle.
    """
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
    """`key` is the key that names the source, such as "sign_from"."""
    depends_on_others = bool(source.inputs or source.units_from)
    if not source.storage or not source.readable or depends_on_others:
        raise ValueError(f"{key} must name a readable point that depends on no other")
    codec = source.storage.codec
    label_types = {type(label) for label in codec.labels.values()}
    if key == "units_from":
        if label_types != {str} and not codec.type.is_text:
            raise ValueError("units_from must name a string, or a point with an enum of texts")
        return
    is_whole_number = codec.type.is_whole and not codec.flags and not codec.epoch
    # The source of a sign may have labels such as "forward" and "reverse". The others must give a number.
    has_unusable_labels = str in label_types and key != "sign_from"
    if not is_whole_number or has_unusable_labels:
        raise ValueError(f"{key} must name a point whose value is a whole number")
