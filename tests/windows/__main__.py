"""Sets Windows CPython up under Wine, and runs the checks where Wine sees no device and no network."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from .installation import ROOT, install, obstacle

HERE = Path(__file__).parent


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.windows", description=__doc__)
    parser.add_argument("--python", type=Path, help="an embeddable CPython for x86-64: its zip or its folder")
    parser.add_argument("--package", type=Path, default=ROOT / "modbus_aio", help="the package to check")
    options, for_pytest = parser.parse_known_args()
    if reason := obstacle():
        return f"The Windows checks cannot run here: {reason}."
    (ROOT / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="wine-", dir=ROOT / "build") as work:
        install(Path(work, "python"), options.python, options.package)
        report = Path(work, "report.xml")
        checks = ["-m", "pytest", HERE / "checks.py", f"--junitxml={report}", *for_pytest]
        host = {"WINDOWS_WORK": work, "HOST_NETWORK": os.readlink("/proc/self/ns/net")}
        code = subprocess.call([HERE / "isolated", sys.executable, *checks], env=os.environ | host)
        counts = ElementTree.parse(report).find("testsuite").attrib
    failed = int(counts["failures"]) + int(counts["errors"])
    print(f"{int(counts['tests']) - int(counts['skipped']) - failed} passed, {failed} failed")
    return code


if __name__ == "__main__":
    sys.exit(main())
