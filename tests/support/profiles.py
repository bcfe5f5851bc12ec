"""Fixtures that load a profile from a test's own text."""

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
