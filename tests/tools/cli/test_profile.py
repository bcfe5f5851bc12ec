"""`modbus-aio profile`, and the settings that a register map needs."""

import re
import shlex

import modbus_aio as mb

from .command import run

TABLE = "What's it,Where,Format,Gain,Mode\nvolts,840,unit16,10,R\nlimit,841,int16,3,R/W\n"


async def test_the_settings_in_an_error_can_be_pasted(tmp_path):
    (table := tmp_path / "map.csv").write_text(TABLE)
    refused = await run(f"profile {table}")
    assert refused.code == 2
    errors = refused.err.partition("Also note")[0].splitlines()
    settings = r"""--setting (?:'[^']*'|"'"|[\w=]|\.(?=\w))+"""
    first_offers = [found[0] for line in errors if (found := re.search(rf"{settings}(?: {settings})*", line))]
    saved = await run(f"profile {table} {' '.join(first_offers)} --save {tmp_path / 'out.toml'}")
    assert (saved.code, saved.out) == (0, "")
    points = mb.load_profile(tmp_path / "out.toml").points
    assert [(each.name, each.address, each.writable) for each in points.values()] == [
        ("volts", 840, False),
        ("limit", 841, True),
    ]
    assert points["volts"].decoding == "scale 0.1"


async def test_columns_as_a_table_and_one_by_one(tmp_path):
    (table := tmp_path / "map.csv").write_text("a,5,u16,10,R\n")
    settings = ["columns={name=1, address=2}", "columns.type=3", "columns.ignore=4", "columns.ignore=5"]
    result = await run(f"profile {table} " + " ".join(f"--setting {shlex.quote(each)}" for each in settings))
    assert result.rows[1] == ["a", "holding", "5", "uint16", "rw"]


async def test_saving_overwrites_nothing(tmp_path):
    (kept := tmp_path / "kept.toml").write_text("mine")
    for path, message in ((kept, "exists already"), (tmp_path / "out.csv", "must end in .toml")):
        result = await run(f"profile ldg --save {path}")
        assert (result.code, message in result.err) == (2, True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
