"""The checks are in files named check_*.py, which only `make test-drivers` collects."""

import subprocess
from contextlib import contextmanager

import pytest

from ..stack.peers.conftest import libmodbus_slave as libmodbus_slave
from .guest import Guest


@pytest.fixture(scope="module")
def booted(request, tmp_path_factory):
    with Guest(request.module.ARCHITECTURE, tmp_path_factory.mktemp("guest")) as guest:
        guest.boot()
        guest.await_agent()
        yield guest


@pytest.fixture
def guest(booted):
    booted.trace()
    yield booted
    booted("close")


@pytest.fixture
def nothing_is_left_behind():
    """The code under test runs in the guest, and a guest's cables outlast each check."""


@pytest.fixture
def libmodbus(guest, libmodbus_slave):
    """Wires libmodbus's slave to a chip."""

    @contextmanager
    def on(chip):
        with (
            guest.terminal(chip) as path,
            subprocess.Popen([libmodbus_slave, path], stdout=subprocess.PIPE) as slave,
        ):
            try:
                assert slave.stdout.readline() == b"0\n"
                yield
            finally:
                slave.kill()

    return on
