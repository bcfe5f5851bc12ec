"""The samples of `poll` as records."""

from collections.abc import Mapping, Sequence

import modbus_aio as mb

from .hint_rendering import CommandRenderer
from .records import Record

# The names of each instrument's points, or none for the profile's choice.
Wanted = Mapping[mb.Instrument, Sequence[str]]

_FIRST_COLUMNS, _LAST_COLUMNS = ("time", "unit"), ("skipped", "errors")


def has_failed(reading: mb.Reading) -> bool:
    """A device that says that it has no value has answered properly."""
    return bool(reading.error) and not isinstance(reading.error, mb.NotAvailable)


def json_record(sample: mb.Sample, renderer: CommandRenderer) -> Record:
    """What `Sample.to_dict` gives, with its errors in the command's syntax."""
    errors = {name: renderer.error(each.error) for name, each in sample.readings.items() if each.error}
    return sample.to_dict() | {"errors": errors}


class CsvColumns:
    """Every row has all the columns, whichever unit it is from and whichever points were due.

    Units have columns of their own, since a device can change them.
    """

    def __init__(self, wanted: Wanted) -> None:
        # For each heading: the part of a JSON record, and the point, that fill its cells.
        self._columns: dict[str, tuple[str, str]] = {}
        cells = (cell for each in wanted.items() for cell in _cells_of(*each))
        for part, name in dict.fromkeys(cells):
            heading = name if part == "values" else f"{name} units"
            while heading in self._columns or heading in (*_FIRST_COLUMNS, *_LAST_COLUMNS):
                heading += "_"
            self._columns[heading] = part, name

    def record(self, sample: mb.Sample, renderer: CommandRenderer) -> Record:
        whole: Record = sample.to_dict() | {"errors": _errors_of(sample, renderer)}
        return {
            **{heading: whole[heading] for heading in _FIRST_COLUMNS},
            **{heading: whole[part].get(name) for heading, (part, name) in self._columns.items()},
            **{heading: whole[heading] for heading in _LAST_COLUMNS},
        }


def _cells_of(instrument: mb.Instrument, names: Sequence[str]) -> list[tuple[str, str]]:
    return [
        (part, point.name)
        for point in instrument.profile._points_to_poll(names)
        for part in ("values", "units")
        if part == "values" or point.units or point.units_from
    ]


def _errors_of(sample: mb.Sample, renderer: CommandRenderer) -> str:
    readings = sample.readings.items()
    errors = [
        *dict.fromkeys(renderer.error(each.error) for _, each in readings if each.error and has_failed(each))
    ]
    if lacking := [name for name, each in readings if each.error and not has_failed(each)]:
        errors.append(f"not available: {', '.join(lacking)}")
    return "; ".join(errors)
