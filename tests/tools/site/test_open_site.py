"""A site in a program, on real sockets."""

import asyncio
import errno
import json
import os
import socket

import pytest

import modbus_aio as mb

from ...support import sunspec
from ...support.clock import until
from .rig import Tank, site_file, tanks, told


def free_url():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


async def test_a_site_logs_its_samples_while_another_line_is_dead(tmp_path):
    seen = []
    async with mb.open_slave("tcp://:0", {1: Tank()}) as slave:
        text = (
            f'[log]\npath = "out.jsonl"\n[lines.a]\nurl = "{slave.url}"\n[lines.b]\nurl = "rtu://{tmp_path}/no"\n'
            + tanks(1, keys='line = "a"\ninterval = 0.05')
            + tanks(2, keys='line = "b"')
        )
        async with mb.open_site(site_file(tmp_path, text), on_sample=lambda *each: seen.append(each)) as site:
            serving = asyncio.create_task(site.serve_forever())
            await until(lambda: len(seen) >= 5 and site.health["tank2"].since)
            assert site.outputs == (str(tmp_path / "out.jsonl"),)
            assert site.health["tank1"].online and "cannot open" in site.health["tank2"].error
        await serving
    records = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert all({"device": name} | sample.to_dict() in records for name, sample in seen)
    assert {(each["device"], each["values"]["level"]) for each in records} == {
        ("tank1", 1.5),
        ("tank2", None),
    }


@pytest.mark.parametrize("writes", [False, True])
async def test_listen_shares_the_line_and_is_read_only_unless_told(tmp_path, writes):
    listen, other = free_url(), Tank(level=7)
    async with mb.open_slave("rtu+tcp://:0", {1: Tank(), 9: other}) as slave:
        text = f'[lines.a]\nurl = "{slave.url}"\nlisten = "{listen}"\n' + "listen_writes = true\n" * writes
        async with mb.open_site(site_file(tmp_path, text + tanks(1))), mb.open_master(listen) as client:
            assert await client.unit(1).read_holding_registers(0, 1) == [15]
            assert await client.unit(9).read_holding_registers(0, 1) == [7]
            if writes:
                await client.unit(9).write_register(400, 1)
            else:
                with pytest.raises(mb.IllegalFunction):
                    await client.unit(9).write_register(400, 1)
    assert len(other.writes) == writes


async def test_an_address_in_use_fails_the_start_and_leaves_nothing_open(tmp_path):
    async with mb.open_slave("tcp://:0", {1: Tank()}) as slave:
        file = site_file(tmp_path, f'[lines.a]\nurl = "{free_url()}"\nlisten = "{slave.url}"\n' + tanks(1))
        with pytest.raises(mb.LinkError, match="cannot listen"):
            await mb.open_site(file)


async def test_a_sunspec_device_may_be_down_at_the_start_and_return_with_other_models(tmp_path, caplog):
    url, samples = free_url(), []
    text = (
        f'[lines.a]\nurl = "{url}"\n[devices.inverter]\nprofile = "sunspec"\ninterval = 0.05\n'
        'points = ["103.W", "103.Watts"]\nintervals = {103.W = 0.1}\ndeadband = 5'
    )
    async with mb.open_site(
        site_file(tmp_path, text), on_sample=lambda _, each: samples.append(each)
    ) as site:
        for watts, before in ((1200, []), (700, [sunspec.model(1, 66)])):
            await until(lambda: site.health["inverter"].since and not site.health["inverter"].online)
            samples.clear()
            async with mb.open_slave(url, {1: sunspec.Device(*before, sunspec.model(103, 50, at_14=watts))}):
                await until(lambda: samples)
                assert samples[0].to_dict()["values"] == {"103.W": watts}
        assert site._devices[0].settings.deadbands == {"103.W": 5}
    assert any(
        "inverter.points: the profile sunspec has no point '103.Watts'" in each for each in told(caplog)
    )


async def test_a_line_that_is_only_shared_is_logged_too(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("modbus_aio._tools.site.line._TIME_TO_REOPEN", 0.01)
    url = free_url()
    async with mb.open_site(site_file(tmp_path, f'[lines.a]\nurl = "{url}"\nlisten = "tcp://:0"')):
        await until(lambda: told(caplog))
        async with mb.open_slave(url, {1: Tank()}):
            await until(lambda: len(told(caplog)) == 2)
            down, back = told(caplog)
    assert "line a is down since" in down and "cannot connect" in down and "line a is back" in back


@pytest.mark.parametrize(("code", "kind"), [(errno.EROFS, mb.SiteError), (errno.EIO, OSError)])
async def test_a_log_that_cannot_be_opened_is_named_by_its_key(tmp_path, monkeypatch, code, kind):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("modbus_aio._tools.site.log_file.FileIO", refuse)
    monkeypatch.setattr(os, "access", lambda *_: code != errno.EROFS)
    file = site_file(tmp_path, f'[log]\npath = "a.csv"\n[lines.a]\nurl = "rtu://{tmp_path}/no"\n' + tanks(1))
    with pytest.raises(kind) as caught:
        await mb.open_site(file)
    assert str(caught.value) == f"{file}: log.path: cannot use {tmp_path}/a.csv: {os.strerror(code)}"
