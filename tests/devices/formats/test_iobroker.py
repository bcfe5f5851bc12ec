import pytest

from .readings import offered, places, read, refusal, sent
from .samples import IOBROKER

HEADER = IOBROKER.partition("\n")[0]


def test_its_values(load, caplog):
    message = refusal(load, IOBROKER, ".tsv")
    profile = load(IOBROKER, ".tsv", table=offered(message, "table"), numbering=offered(message, "numbering"))
    assert [address for _, address in places(profile).values()] == [0, 2, 3, 5, 6, 13000]
    assert read(profile, "model", 0x4142, 0x4344) == "ABCD"
    assert read(profile, "heat", 1215) == 21.5
    assert read(profile, "energy", 0, 1, 1) == 655.36
    assert read(profile, "state", 0x0100) == 1
    assert (sent(profile, "limit", -2), profile.points["limit"].polled) == ([0xFFFE], False)
    assert not caplog.text


def test_the_table_is_never_guessed(load):
    assert 'table="holding"' in refusal(load, IOBROKER, numbering="wire")
    assert places(load(IOBROKER, table="input", numbering="wire"))["heat"] == ("input", 40003)
    # An input register's alias may run on into the forties.
    inputs = IOBROKER.replace("\tpoll\twp", "").replace("\ttrue\tfalse\tfalse\t", "\tfalse\t")
    assert 'table="input"' in refusal(load, inputs, numbering="40001", skip_bad_rows=True)
    assert places(load(IOBROKER, table="input", numbering="40001"))["heat"] == ("input", 10002)


@pytest.mark.parametrize(
    ("name", "registers", "value"),
    [
        ("floatsb", [0x4841, 0], 12.5),
        ("doublele", [0, 0, 0, 0x2940], 12.5),
        ("uint8be", [0x0102], 2),
        ("uint8le", [0x0102], 1),
        ("signExtendedInt8be", [0xFFFF], -1),
        ("signExtendedInt8le", [0xFEFF], -2),
        ("uint64bestr", [0, 0, 1, 0], 65536),
        ("stringle", [0x4241, 0x43], "ABC"),
        ("string16", [0x50, 0x55], "PU"),
        ("string16le", [0x5000, 0x5500], "PU"),
        ("rawhex", [1, 2], b"\0\1\0\2"),
    ],
)
def test_its_types(load, name, registers, value):
    assert (
        read(
            load(f"{HEADER}\n1\ta\t\t\t{name}\t2\t1.000\t0\n9\tb\t\t\tint16be", table="holding"),
            "a",
            *registers,
        )
        == value
    )


def test_its_coils_have_no_type(load):
    text = "_address\tname\tdescription\tformula\trole\troom\tpoll\twp\n0\tpump\t\t\tlevel\t\ttrue\n"
    assert places(load(text, table=offered(refusal(load, text), "table"))) == {"pump": ("coils", 0)}
