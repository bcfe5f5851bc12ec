"""A site words the library's hints as its own keys, in warnings and while it runs."""

import asyncio
import json

import modbus_aio as mb

from .rig import site_file

SITE = '[lines.bus]\nurl = "{}"\n[devices.meter]\nprofile = "meter.csv"\n[log]\npath = "log.jsonl"\n'


def test_a_profiles_warnings(tmp_path, caplog):
    (table := tmp_path / "meter.csv").write_text("name,address,type\na,0,uint32\nb,1,uint32\n")
    mb.check_site(site_file(tmp_path, SITE.format("rtu://unopened")))
    mb.load_profile(table)
    of_the_site, of_python = (each for each in caplog.messages if "overlap" in each)
    assert of_the_site.endswith('give addressing = "value"')
    assert of_python.endswith('give addressing="value"')


async def test_the_errors_of_a_device(tmp_path, clean_loop):
    (tmp_path / "meter.csv").write_text("name,address,type\na,40011,uint16\n")
    sampled = asyncio.Event()
    async with mb.open_slave("tcp://:0", {1: mb.DataStore(holding_registers={10: [5]})}) as slave:
        file = site_file(tmp_path, SITE.format(slave.url))
        async with mb.open_site(file, on_sample=lambda *_: sampled.set()) as site:
            await sampled.wait()
            assert 'set numbering = "40001"' in site.health["meter"].error
    record = json.loads((tmp_path / "log.jsonl").read_text().splitlines()[0])
    assert 'set numbering = "40001"' in record["errors"]["a"]
