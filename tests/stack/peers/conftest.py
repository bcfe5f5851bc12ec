import importlib.util
import shutil
import subprocess
from pathlib import Path

import pytest

from ...support.peers import need


@pytest.fixture(scope="session")
def libmodbus_slave(tmp_path_factory):
    """The path of a slave built on libmodbus."""
    program = tmp_path_factory.mktemp("libmodbus") / "slave"
    command = ["cc", "-o", program, Path(__file__).with_name("libmodbus_slave.c"), "-lmodbus"]
    need(shutil.which("cc") and subprocess.run(command, check=False).returncode == 0, "cc with libmodbus-dev")
    return program


@pytest.fixture
def pymodbus():
    need(importlib.util.find_spec("pymodbus"), "pymodbus")
