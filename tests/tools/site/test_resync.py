"""The keys `resync` and `resync_always`."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.bench import join
from ...support.clock import on_virtual_clock
from ...support.wire import rtu
from .rig import site_file, tanks

ALWAYS = 'resync = "loopback"\nresync_always = true'


def functions_by_unit(listener):
    requests = [frame for frame in listener.heard if len(frame) == 8]
    return {unit: {frame[1] for frame in requests if frame[0] == unit} for unit in (1, 2)}


@pytest.mark.parametrize(
    ("line", "first", "second"),
    [
        (ALWAYS, "", "resync = false"),
        ("", ALWAYS, ""),
        ('resync = "loopback"', "resync_always = true", ""),
    ],
)
@on_virtual_clock
async def test_they_belong_to_a_line_or_a_device(site_of, line, first, second):
    async with site_of(tanks(1, keys=first) + tanks(2, keys=second), on=(1, 2), line=line) as rig:
        listener = await join(rig.wire)
        await asyncio.sleep(3)
    assert functions_by_unit(listener) == {1: {3, 8}, 2: {3}}
    assert rig.samples["tank1"][-1].values["level"] == 1.5


@on_virtual_clock
async def test_a_device_that_ignores_the_request_is_polled_all_the_same(site_of):
    def only_reads(device, request):
        if request[1] == 3:
            device.say(rtu(1, f"03 02 {request[3]:04X}"))

    async with site_of(tanks(1), on=(), line=ALWAYS) as rig:
        await join(rig.wire, only_reads)
        await asyncio.sleep(20)
    assert [each.values["temperature"] for each in rig.samples["tank1"][-10:]] == [200] * 10


@pytest.mark.parametrize(
    ("line", "device", "message"),
    [
        ("resync = true", "", "lines.bus.resync: resync must be 'loopback', or a read"),
        ("", 'resync = "holding"', "devices.tank1.resync: resync must be"),
        ("resync_always = true", "", "lines.bus.resync_always: resync_always needs resync"),
        (ALWAYS, "resync = false\nresync_always = true", "devices.tank1.resync_always: resync_always needs"),
    ],
)
def test_a_bad_value_is_named(tmp_path, line, device, message):
    text = f'[lines.bus]\nurl = "rtu://port"\n{line}\n{tanks(1, keys=device)}'
    with pytest.raises(mb.SiteError, match=message):
        mb.check_site(site_file(tmp_path, text))
