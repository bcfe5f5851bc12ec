"""Fixtures that load a profile from a test's own text."""

import re
from contextlib import suppress

import pytest

import modbus_aio as mb
from modbus_aio._stack.hints import parts_of

OFFERED_SETTING = r"""\b(columns|types)=\{|\b([Gg]ive|or) \w+=[\w"-]"""


@pytest.fixture
def load(tmp_path, caplog):
    """Loads a profile from text or bytes."""

    def load(contents, suffix=None, **settings):
        data = contents.encode() if isinstance(contents, str) else contents
        suffix = suffix or (".toml" if data.startswith(b"format") else ".csv")
        path = tmp_path / f"map{suffix}"
        path.write_bytes(data)
        try:
            return mb.load_profile(path, **settings)
        except mb.ProfileError as error:
            check_hints(error.args[0])
            raise
        finally:
            for record in caplog.records:
                check_hints(*record.args[:1])

    return load


def check_hints(message=""):
    """A setting that is offered must be a hint. In plain text, the command and a site would show Python."""
    for part in parts_of(message):
        if isinstance(part, str):
            assert not re.search(OFFERED_SETTING, part), f"a hint has become text: {part}"


@pytest.fixture
def toml(load):
    """Loads a TOML profile from what follows its format line."""
    return lambda text, **settings: load(f"format = 1\n{text}", ".toml", **settings)


def meaning_of(profile):
    """All that a program can tell of a profile, and the values that it gives for some fixed registers."""
    simulator, facts = mb.Simulator(profile), [profile.name, profile.description, profile.unconfirmed]
    for point in profile.points.values():
        for address in range(point.address, point.address + 4) if point.table else ():
            with suppress(LookupError, ValueError, mb.ModbusError):
                getattr(simulator, point.table)[address] = (
                    1 if "regis" not in point.table else 0x102 + address % 7
                )
    for point in profile.points.values():
        facts += [repr(point), point.table, point.address, point.type, point.decoding, point.labels]
        try:
            facts.append(repr(simulator[point.name]))
        except (ValueError, mb.ModbusError) as error:
            facts.append(str(error))
    return facts
