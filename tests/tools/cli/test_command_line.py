"""No option is dropped in silence, and other tools' options get a hint."""

import shlex
import signal

import pytest
import typer

import modbus_aio as mb
from modbus_aio._tools.cli import parsing
from modbus_aio._tools.cli.app import app
from modbus_aio._tools.cli.command_line import CheckedGroup

from .command import finished, next_line, run, run_here, started

ROOT = typer.main.get_command(app)
OPTIONS = [
    (name, each)
    for name, command in {"": ROOT, **ROOT.commands}.items()
    for each in command.params
    if each.param_type_name == "option" and not each.is_flag
]


def parsed(line, root=ROOT):
    """What the subcommand would be called with. It is not run."""
    with root.make_context("modbus-aio", shlex.split(line)) as context:
        name, command, words = root.resolve_command(context, shlex.split(line))
        with command.make_context(name, words, parent=context) as own:
            return own.params


def refusal(line, capsys, root=ROOT):
    with pytest.raises(typer.Exit) as end:
        parsed(line, root)
    assert end.value.exit_code == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(("name", "option"), OPTIONS, ids=[f"{n} {o.opts[0]}" for n, o in OPTIONS])
def test_a_repeated_option_adds_up_or_takes_the_last_value_with_a_warning(name, option, capsys):
    arguments = [each for each in ROOT.commands[name].params if each.param_type_name == "argument"]
    start = name + " x" * sum(each.required for each in arguments)
    first, last = option.opts[0], option.opts[-1]
    one, other = ("json", "csv") if first == "--format" else ("3", "4")
    if last in ("-p", "-t", "-o"):
        one, other = "a", "b"
    line = f"{start} {first}={one} {last} {other}"
    if option.multiple:
        assert list(parsed(line)[option.name]) == [one, other]
    else:
        assert parsed(line) == parsed(f"{start} {first} {other}")
        said = f"warning: {first} is given twice, as {first} {one} and as {last} {other}: the last one counts"
        assert capsys.readouterr().err == f"{said}\n"
        assert parsed(f"{start} {first} {one} {last} {one}") == parsed(f"{start} {first} {one}")
    assert not capsys.readouterr().err


def test_a_later_command_is_checked_without_asking_for_it(capsys):
    later = typer.Typer(cls=CheckedGroup)
    later.callback()(lambda: None)

    @later.command()
    def paint(colour: str = "", glossy: bool = False):
        """Its flag has an opposite."""

    root = typer.main.get_command(later)
    given = parsed("paint --colour red --colour blue --glossy --no-glossy", root)
    assert given == {"colour": "blue", "glossy": False}
    assert capsys.readouterr().err.count("given twice") == 2
    assert isinstance(ROOT, CheckedGroup)


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("read x --timeout 1 --timeout 1.0", "timeout", 1),
        ("read x -xu5 --unit 05 --trace --trace", "unit", 5),
        ("read x --profile --baud", "profile", "--baud"),
        ("write x -5 -1e3 -inf -.5 -dry", "what", ("-5", "-1e3", "-inf", "-.5", "-dry")),
        ("write x holding 0 -u 1 --type string -a", "what", ("holding", "0", "-a")),
        ("write x holding 0 -b5 -t string[4]", "what", ("holding", "0", "-b5")),
        ("write x holding 0 -b -t STRING[2]", "what", ("holding", "0", "-b")),
        ("write x -p ldg tag -b", "what", ("tag", "-b")),
        ("write x -u 1 -- -b --baud -u 2", "what", ("-b", "--baud", "-u", "2")),
    ],
)
def test_what_loses_nothing_passes(line, name, value, capsys):
    given = parsed(line)[name]
    assert (tuple(given) if name == "what" else given) == value
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "name", "value", "warning"),
    [
        ("read x -xu5 -u6", "unit", 6, "given twice, as -u 5 and as -u 6"),
        ("read x -t 4 -t float32", "type_name", "float32", "given twice"),
        ("read x --timeout soon --timeout 2", "timeout", 2, "given twice"),
        ("write x holding 0 a -b -t string[2] -u 0", "what", ("holding", "0", "a", "-b"), "written as text"),
        ("write x holding 0 -a 7 -t string --broadcast", "what", ("holding", "0", "-a", "7"), "no option -a"),
    ],
)
def test_what_may_be_a_slip_passes_with_a_warning(line, name, value, warning, capsys):
    given = parsed(line)[name]
    assert (tuple(given) if name == "what" else given) == value
    assert warning in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("read x --baud 4800", "?baud=4800'"),
        ("poll x --baud-rate=4800", "?baud=4800'"),
        ("sniff x -P even", "?parity=even'"),
        ("gateway x y --parity E", "?parity=E'"),
        ("scan --host 192.0.2.1", "tcp://192.0.2.1:502"),
        ("simulate --port 5020", "tcp://HOST:502"),
        ("read x --slave 7", "give --unit 7"),
        ("scan x --device_id 7", "give --unit 7"),
        ("read x --address 107 --count 3", "`holding 107`"),
        ("read x --address 107 --count 3", "`holding 0 3`"),
        ("write x -r 1 7", "`holding 1 --numbering 1-based`"),
        ("write x holding 0 -t string -a 7", "give --unit 7"),
        ("write x holding 0 -t string --value=hello", "no option --value"),
        ("write x -p ldg tag --verbose", "no option --verbose"),
        ("write x -p ldg tag=1 -a7", "give --unit 7"),
        ("read x -p 5020", "tcp://HOST:5020"),
        ("read x -t 4:float", "--type float32"),
        ("read x -o 0.5", "--timeout 0.5"),
        ("read x --interval 1", "modbus-aio poll"),
        ("write x holding 0 abc -t string -b9600", "?baud=9600'"),
        ("write x holding 0 1 -a 7", "give --unit 7"),
        ("write x holding 0 1 --slave=7", "give --unit 7"),
        ("write x holding 0 1 -z", "no option -z"),
        ("read x --tmeout 1", "did you mean --timeout?"),
        ("ports --baud 9600", "ports has no option --baud\n"),
        ("read x --\x1b[2J", "--\\x1b[2J"),
    ],
)
def test_a_mistake_gets_its_hint(line, hint, capsys):
    assert hint in refusal(line, capsys)


@pytest.mark.parametrize(
    ("line", "address", "registers", "warning"),
    [
        (
            "simulate tcp://:0 --set holding:0=1,2 --set holding:1=3",
            0,
            [1, 3],
            "1 is set twice, to 2 and to 3",
        ),
        ("simulate tcp://:0 -p {profile} --set level=1 --set level=2", 0, [2], "level is set twice"),
    ],
)
async def test_a_service_takes_the_last_value(url, tmp_path, line, address, registers, warning):
    (profile := tmp_path / "tank.csv").write_text("name,address,type\nlevel,0,u16\n")
    async with started(line.format(url=url, profile=profile)) as process:
        async with mb.open_master(await next_line(process.stdout), timeout=30) as client:
            assert await client.unit(1).read_holding_registers(address, len(registers)) == registers
        assert warning in (await finished(process, signal.SIGTERM)).err


async def test_multiple_goes_before_a_setting(url, tmp_path, store):
    (profile := tmp_path / "tank.csv").write_text("name,address,type,access\nlevel,100,u16,rw\n")
    options = "--multiple --setting write_multiple=false --trace"
    result = await run(f"write {url} -u 1 -p {profile} level=7 {options}")
    assert store.holding_registers[100] == 7 and "01 10 00 64" in result.err and "given twice" in result.err


def test_help_is_no_unknown_option():
    result = run_here("read -h")
    assert result.code == 0 and "--explore" in result.out
    assert run_here("write --help --nonsense").code == 0


@pytest.mark.parametrize(
    ("settings", "options", "chosen"),
    [
        (["max_gap=1", "max-gap=2"], {}, {"max_gap": 2}),
        (["order=CDAB"], {"order": "ABCD"}, {"order": "CDAB"}),
        (["columns.name=A", 'columns={name="B"}'], {}, {"columns": {"name": "B"}}),
        (['columns={name="A", type=2}', "columns.name=B"], {}, {"columns": {"name": "B", "type": 2}}),
        (['enums={a={0="x", 1="z"}}', 'enums={a={0="y"}}'], {}, {"enums": {"a": {"0": "y"}}}),
    ],
)
def test_the_last_value_of_a_setting_counts(settings, options, chosen, caplog):
    assert parsing.profile_settings(settings, **options) == chosen
    (warning,) = caplog.messages
    assert "given twice" in warning


def test_an_order_is_the_same_in_either_case():
    assert parsing.profile_settings(["order=cdab"], order="CDAB") == {"order": "CDAB"}


def test_settings_that_agree_add_up():
    settings = ["numbering=40001", "columns.ignore=A", 'columns={ignore="B", name="C"}', "columns.ignore=4"]
    assert parsing.profile_settings([*settings, 'types={A="u16"}', 'types={B="i16"}'], numbering="40001") == {
        "numbering": "40001",
        "columns": {"ignore": ["A", "B", 4], "name": "C"},
        "types": {"A": "u16", "B": "i16"},
    }


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("simulate tcp://:0 -p ldg --set velocity=1 --not-available velocity", 2, "velocity is in both"),
        ("profile ldg --setting max_gap=1 --setting max_gap=2", 0, "warning: the setting max_gap is given"),
        ("sniff rtu://x --unit 1", 2, "need --profile"),
        ("read rtu://{folder}/missing coils 0 --width 4", 5, "--width has no effect"),
        ("scan rtu://{folder}/missing --exhaustive", 5, "--exhaustive has no effect"),
        ("profile ldg --save {folder}/a.toml -f csv", 0, "--format has no effect"),
    ],
)
def test_nothing_else_is_dropped_in_silence(tmp_path, line, code, said):
    result = run_here(line.format(folder=tmp_path))
    assert result.code == code and said in result.err
