"""What must hold for the readers of register maps: a file is refused by name, or loads and can be saved."""

import json
import logging
import re
import tempfile
from pathlib import Path
from unittest import mock

import modbus_aio as mb
from modbus_aio._devices.formats import workbook_file
from modbus_aio._devices.formats.file_error import FileError
from modbus_aio._devices.formats.workbook.cells import read_workbook

from ..devices.formats import samples
from ..support.profiles import meaning_of
from ..support.workbooks import ods, unzipped, xls, xlsx, zipped

SETTINGS = [
    {},
    samples.MAKERS_SETTINGS,
    {"table": "holding", "numbering": "40001"},
    {"columns": {"name": 1, "address": 2, "type": 3, "raw_min": 4, "enum": 5, "units": 5}, "w_means": "rw"},
]
SHEETS = {"Map": samples.MAKERS_ROWS, "About": [["=1+1", 2]]}
# An archive's checksums would stop nearly all mutations, so these change one of its parts instead.
BOOKS = [
    (unzipped(xlsx(SHEETS, [(4, 5, 2)])), "xl/worksheets/sheet1.xml"),
    (unzipped(xlsx(SHEETS)), "xl/workbook.xml"),
    (unzipped(ods(SHEETS, [(4, 5, 2)])), "content.xml"),
]
# A far cell, or a large count.
MAY_SWELL = re.compile(rb'="([A-Za-z]{1,9}[0-9]{4}|[A-Za-z]{3,9}[0-9]+"|[0-9]{4})')


def _check(data, suffix, settings):
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(logging.Logger, "handle"):
        (path := Path(folder, f"map{suffix}")).write_bytes(data)
        try:
            profile = mb.load_profile(path, **settings)
        except mb.ProfileError as error:
            assert str(error).startswith(str(path))
            return
        (saved := path.with_suffix(".toml")).write_text(profile.to_toml(), "utf-8")
        assert meaning_of(mb.load_profile(saved)) == meaning_of(profile)


def tables(data):
    """Makers', ioBroker's and modpoll's. The first byte picks the settings."""
    choice = int.from_bytes(data[:1])
    _check(data[1:], ".csv", SETTINGS[choice % len(SETTINGS)] | {"skip_bad_rows": bool(choice & 4)})


def yaml(data):
    _check(data[1:], ".yaml", {"skip_bad_rows": data[:1] != b"\0"})


def workbooks(data):
    """The first byte picks the part. An xls file goes to the second process, as does all that may swell.

    The others stay here, where the fuzzer sees what they reach.
    """
    choice, data = int.from_bytes(data[:1]) % (len(BOOKS) + 1), data[1:]
    if choice == len(BOOKS):
        return _check(data, ".xls", samples.MAKERS_SETTINGS)
    parts, part = BOOKS[choice]
    book = zipped(parts | {part: data})
    if MAY_SWELL.search(data):
        return _check(book, ".xlsx", samples.MAKERS_SETTINGS)
    with mock.patch.object(workbook_file, "read_in_subprocess", _read_here):
        return _check(book, ".xlsx", samples.MAKERS_SETTINGS | {"skip_bad_rows": True})


def _read_here(data, sheet):
    found = json.loads(json.dumps(read_workbook(data, sheet)))
    if "error" in found:
        raise FileError(found["error"])
    return found


_OF_EVERY_KIND = (
    "Title,Address,Type,Min,Unit,Formula,Size,invalid,clamp,interval,flags,Function Code\n"
    "Input registers\na,1-2,STR,0,,,2,,,5 ms,,4\nb,3,s16,1,0.1V,,1,0x8000|-1,0..9\n"
    "c,4,floatsw,,,x*10**r3,2,nan\nb,6,u16,,0=off;1=on,,1,,,,0=hot,3/6\n"
)
_CONTROLS = """\
- name: hub
  covers: [{name: c, address: 1, status_register: 2}]
  lights: [{name: l, address: 3, write_type: coil, brightness_address: 4, verify: {address: 5}}]
  binary_sensors: [{name: b, address: 6, input_type: input, slave_count: 2}]
  climates:
    - {name: t, address: 7, target_temp_register: 8,
       hvac_mode_register: {address: 9, values: {state_off: [0]}}}
"""
SEEDS = {
    tables: [
        *(bytes([choice]) + _OF_EVERY_KIND.encode() for choice in (0, 4, 7)),
        b"\5" + samples.MAKERS_CSV.encode(),
        b"\6" + samples.IOBROKER.encode(),
        b"\4" + samples.MODPOLL.encode(),
    ],
    yaml: [b"\1" + samples.HOME_ASSISTANT.encode(), b"\1" + _CONTROLS.encode()],
    workbooks: [
        *(bytes([choice]) + parts[part] for choice, (parts, part) in enumerate(BOOKS)),
        bytes([len(BOOKS)]) + xls(SHEETS),
    ],
}
