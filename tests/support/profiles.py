"""Fixtures that load a profile from a test's own text."""

from contextlib import suppress

import pytest

import modbus_aio as mb


@pytest.fixture
def load(tmp_path):
    """Loads a profile from text or bytes."""

    def load(contents, suffix=None, **settings):
        data = contents.encode() if isinstance(contents, str) else contents
        suffix = suffix or (".toml" if data.startswith(b"format") else ".csv")
        path = tmp_path / f"map{suffix}"
        path.write_bytes(data)
        return mb.load_profile(path, **settings)

    return load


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
