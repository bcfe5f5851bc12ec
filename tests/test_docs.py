"""Runs the examples in the README and the manual, with virtual devices in place of theirs."""

import ast
import asyncio
import inspect
import json
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

import modbus_aio as mb
from modbus_aio.testing import VirtualLine

from .support.certificates import Authority, utf8_string
from .support.manual import PAGES, ROOT, blocks, file_name
from .support.peers import need, running
from .tools.cli.command import COMMAND, ENVIRONMENT, finished, next_line, run, started

TUTORIAL = ROOT / "docs/tutorial.md"
SITES = ROOT / "docs/sites.md"
WITH_THEIR_OWN_TESTS = (TUTORIAL, ROOT / "docs/web-applications.md")
ENDLESS = ("poll", "sniff", "simulate", "gateway", "run")


def commands(page, prefix=""):
    """Each command after its prefix, with the output that is shown for it."""
    return re.findall(rf"^\$ {prefix}(.*)\n((?:[^$].*\n)*)", "".join(blocks(page, "console")), re.M)


def write_files(page, localise=str):
    for text in blocks(page, "(?:toml|csv|yaml)"):
        Path(text.split()[1]).write_text(localise(text), "utf-8")


def promised_output(code):
    return re.findall(r"^\s*print\(.*\)  # (.*)", code, re.M)


@pytest.fixture
async def localised(clean_loop, tmp_path, monkeypatch):
    """Sets the devices up, and gives a function that points an example at them."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mb.Slave, "serve_forever", lambda _: asyncio.sleep(0))
    monkeypatch.setattr(mb.Site, "serve_forever", lambda _: asyncio.sleep(0))
    store = mb.DataStore(holding_registers={0: [0, 0], 107: [555, 0, 100]})
    ldg = mb.Simulator(mb.load_profile("ldg"), {"flow_units": "m³/h", "flow_rate": -625.5})
    units = {1: ldg, 2: mb.Simulator(mb.load_profile("optisonic-v6")), 17: store}
    async with (
        VirtualLine() as line,
        mb.open_slave(line.node().url, units),
        mb.open_slave("tcp://:0", {17: store, 255: store}) as plc,
    ):

        def localise(text):
            for port in ("/dev/ttyUSB0", "/dev/ttyUSB1"):
                text = text.replace(port, line.node().path) if port in text else text
            text = text.replace("5020", "0").replace("tcp://192.0.2.1:502", plc.url)
            return text.replace('"192.0.2.1", port=502', '"{}", port={}'.format(*plc.address))

        yield localise


def test_the_readme_opens_with_code_that_runs():
    (code,) = blocks(ROOT / "README.md", "python")
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True)
    assert output.splitlines() == promised_output(code)


@pytest.mark.parametrize(
    "page",
    [each for each in PAGES if blocks(each, "python") and each not in WITH_THEIR_OWN_TESTS],
    ids=lambda page: page.stem,
)
async def test_python_examples(page, localised, tmp_path, capsys):
    write_files(page, localised)
    authority = Authority(tmp_path, "ca")
    authority.issue("slave"), authority.issue("operator", role=utf8_string("Operator"))
    names = {"__name__": __name__}
    for code in blocks(page, "python"):
        compiled = compile(localised(code), page.name, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
        # The devices are on this loop, which a blocking master must not hold up.
        blocks_the_loop = "blocking.open_master" in code
        result = await asyncio.to_thread(eval, compiled, names) if blocks_the_loop else eval(compiled, names)
        if inspect.iscoroutine(result):
            await result
        assert capsys.readouterr().out.splitlines() == promised_output(code)


@pytest.mark.parametrize(("command", "shown"), commands(ROOT / "docs/cli.md", "modbus-aio "))
async def test_command_examples(command, shown, localised):
    async with started(localised(command)) as process:
        endless = command.startswith(ENDLESS)
        first = await next_line(process.stdout) if endless else ""
        result = await finished(process, signal.SIGTERM if endless else None)
    assert result.code == 0
    steady = {line for line in shown.splitlines() if line != "..." and "/dev/" not in line}
    assert steady <= {first, *result.out.splitlines()}


def with_free_ports(text):
    with socket.create_server(("127.0.0.1", 0)) as meter, socket.create_server(("127.0.0.1", 0)) as gateway:
        ports = {":5020": meter.getsockname()[1], ":5021": gateway.getsockname()[1]}
    return re.sub("|".join(ports), lambda match: f":{ports[match[0]]}", text)


def as_arguments(command):
    """The tests' own environment stands in for the one that `make` sets up, and the reader activates."""
    program, *arguments = shlex.split(command)
    if program == "make":
        makefile = (ROOT / "Makefile").read_text("utf-8")
        return as_arguments(re.search(rf"^{arguments[0]}:.*\n\t\$\(BIN\)/(.*)", makefile, re.M)[1])
    return [*{"modbus-aio": COMMAND, "python": [sys.executable, "-u", "-W", "error"]}[program], *arguments]


async def test_the_tutorial_from_start_to_end(tmp_path):
    page = tmp_path / TUTORIAL.name
    page.write_text(with_free_ports(TUTORIAL.read_text("utf-8")), "utf-8")
    for code in blocks(page, "python"):
        name = file_name(code)
        (tmp_path / name).write_text(code, "utf-8")
        assert f"python {name}" in dict(commands(page))
    async with AsyncExitStack() as terminals:
        left_running = []
        for command, shown in commands(page):
            if command == "source .venv/bin/activate":
                continue
            starting = running(*as_arguments(command), cwd=tmp_path, env=ENVIRONMENT)
            process = await terminals.enter_async_context(starting)
            if command.startswith(("modbus-aio simulate", "python gateway.py")):
                assert await next_line(process.stdout) == shown.splitlines()[0]
                left_running.append(process)
            else:
                result = await finished(process)
                pattern = re.escape(shown).replace(re.escape("...\n"), "(?:.*\n)*")
                assert result.code == 0 and re.fullmatch(pattern, result.out), (command, result)
        assert [process.returncode for process in left_running] == [None, None]


async def test_register_maps_are_reported_as_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(page := ROOT / "docs/register-maps.md")
    for block in blocks(page, "console"):
        command, _, shown = block.removeprefix("$ modbus-aio ").partition("\n")
        said = " ".join((await run(command)).err.split())
        assert all(" ".join(part.split()) in said for part in shown.split("\n...\n"))


async def test_the_shortest_site_file_runs(localised):
    (text,) = blocks(ROOT / "README.md", "toml")
    assert text == blocks(SITES, "toml")[0]
    write_files(ROOT / "README.md", localised)
    async with started("run site.toml") as process:
        sample = json.loads(await next_line(process.stdout))
        assert (await finished(process, signal.SIGTERM)).code == 0
    assert (sample["device"], sample["values"]["flow_rate"]) == ("water", -625.5)


async def test_site_files_are_checked_as_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(ENVIRONMENT, "MQTT_PASSWORD", "an example")
    write_files(SITES)
    for command, shown in (checks := commands(SITES, "modbus-aio run --check ")):
        result = await run(f"run --check {command}")
        assert result.err + result.out == shown
    assert len(checks) == 2


def test_the_systemd_unit_is_valid(tmp_path):
    need(shutil.which("systemd-analyze"), "systemd-analyze")
    (unit := tmp_path / "modbus-aio.service").write_text(*blocks(SITES, "ini"))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0 and unit.name not in result.stderr, result.stderr


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
