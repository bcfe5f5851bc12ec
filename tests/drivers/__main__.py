"""`make test-drivers`. Arguments go to pytest."""

import shutil
import sys

import pytest

from . import image

TOOLS = ["qemu-system-x86_64", "qemu-system-aarch64", "apt-get", "cpio", "cc", "mbpoll"]


class Tally:
    """A check that was skipped has not passed."""

    passed = failed = 0

    def pytest_runtest_logreport(self, report):
        self.passed += report.passed and report.when == "call"
        self.failed += not report.passed


if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
    sys.exit(f"the guests need {', '.join(missing)}: on Debian, .ci/drivers installs them")
for architecture in image.PACKAGES:
    image.system(architecture)
tally = Tally()
status = pytest.main(["-o", "python_files=check_*.py", str(image.HERE), *sys.argv[1:]], [tally])
print(f"{tally.passed} passed, {tally.failed} failed")
sys.exit(status or tally.failed > 0)
