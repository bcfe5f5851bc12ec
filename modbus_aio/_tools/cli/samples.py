"""The samples of `poll` as records."""

from collections.abc import Mapping, Sequence

import modbus_aio as mb

from .hint_rendering import CommandRenderer
from .records import Record

# The names of the points to poll from each instrument. With no names, its profile chooses them.
Wanted = Mapping[mb.Instrument, Sequence[str]]

# The CSV columns that come before and after those of the points.
_FIRST_COLUMNS = ("time", "unit")
_LAST_COLUMNS = ("skipped", "errors")


def has_failed(reading: mb.Reading) -> bool:
    """Whether the reading failed. A device that says that it has no value has answered properly."""
    return bool(reading.error) and not isinstance(reading.error, mb.NotAvailable)


def json_record(sample: mb.Sample, renderer: CommandRenderer) -> Record:
    """What `Sample.to_dict` gives, with its errors in the command's syntax."""
    errors = {name: renderer.error(each.error) for name, each in sample.readings.items() if each.error}
    return sample.to_dict() | {"errors": errors}


class CsvColumns:
    """Makes the CSV rows. Each has all the columns, whichever unit it is from and whichever points were due.

    A point's units of measurement have a column of their own, since a device can change them.
    """

    def __init__(self, wanted: Wanted) -> None:
        # For each heading: the part of a JSON record, and the point, that fill its cells.
        self._columns: dict[str, tuple[str, str]] = {}
        cells = (cell for instrument, names in wanted.items() for cell in _cells_of(instrument, names))
        for part, name in dict.fromkeys(cells):
            heading = name if part == "values" else f"{name} units"
            # A point may have the name of another column, and headings must differ.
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
    """The cells that an instrument fills, each as the part of a JSON record and the name of a point."""
    cells = []
    for point in instrument.profile._points_to_poll(names):
        cells.append(("values", point.name))
        if point.units or point.units_from:
            cells.append(("units", point.name))
    return cells


def _errors_of(sample: mb.Sample, renderer: CommandRenderer) -> str:
    """The cell for the errors: each different one once, and then the points that are not available."""
    failures = []
    not_available = []
    for name, reading in sample.readings.items():
        if not reading.error:
            continue
        if has_failed(reading):
            failures.append(renderer.error(reading.error))
        else:
            not_available.append(name)
    errors = list(dict.fromkeys(failures))
    if not_available:
        errors.append(f"not available: {', '.join(not_available)}")
    return "; ".join(errors)
