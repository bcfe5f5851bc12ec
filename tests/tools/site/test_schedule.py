"""When a site reads."""

import asyncio
from itertools import pairwise

import pytest

import modbus_aio as mb

from ...support.clock import now, on_virtual_clock
from .rig import tanks, told

READ_TIME = 0.15


def gaps(samples):
    return [later.at - earlier.at for earlier, later in pairwise(samples)]


@on_virtual_clock
async def test_samples_fall_on_multiples_of_the_interval_but_the_first_does_not_wait_long(site_of):
    async with site_of(tanks(1, keys="interval = 60")) as rig:
        began = now()
        await asyncio.sleep(200)
    first, *others = rig.samples["tank1"]
    assert first.at - began < 0.3
    assert first.values == {"level": 1.5, "temperature": 21, "setpoint": 50}
    assert [each.wall % 60 < READ_TIME for each in others] == [True] * 3


@on_virtual_clock
async def test_each_point_keeps_its_own_interval(site_of):
    async with site_of(tanks(1, keys='points = ["level", "setpoint"]\nintervals = {setpoint = 3}')) as rig:
        await asyncio.sleep(7)
    assert {round(each.wall) % 10: list(each.values) for each in rig.samples["tank1"]} == {
        second: ["level", "setpoint"] if second in (1, 3, 6) else ["level"] for second in range(1, 8)
    }


@pytest.mark.parametrize("interval", [1, 10])
@pytest.mark.parametrize("step", [0.3, -0.3, 4.6, -4.6, 3600.7, -3600.7, 1e9 + 0.5, -1e9 - 0.5])
@on_virtual_clock
async def test_a_step_of_the_clock_brings_no_burst_and_no_stall(site_of, interval, step):
    async with site_of(tanks(1, keys=f"interval = {interval}")) as rig:
        await asyncio.sleep(3.1 * interval)
        rig.offset += step
        await asyncio.sleep(6 * interval)
    samples = rig.samples["tank1"][1:]
    assert len(samples) >= 7
    assert all(0.5 * interval - 0.02 <= gap <= 1.5 * interval + 0.02 for gap in gaps(samples))
    assert all(each.wall % interval < READ_TIME for each in samples[-4:])
    assert not any(each.skipped for each in samples)


@on_virtual_clock
async def test_a_clock_that_is_set_back_again_and_again_stalls_nothing(site_of):
    async with site_of(tanks(1)) as rig:
        for _ in range(100):
            await asyncio.sleep(0.2)
            rig.offset -= 0.2
    assert len(rig.samples["tank1"]) >= 13


@on_virtual_clock
async def test_a_device_is_not_read_until_its_sample_has_been_taken(site_of):
    seen = []

    async def slowly(device, sample):
        reads = rig.tanks[1].reads
        await asyncio.sleep(2.5)
        seen.append((rig.tanks[1].reads - reads, sample.skipped))

    async with site_of(tanks(1), hook=slowly) as rig:
        await asyncio.sleep(13)
        assert rig.site.health["tank1"].skipped >= 4
    assert [reads for reads, _ in seen] == [0] * 4
    assert seen[-1][1] == 2


async def awaiting_something_cancelled(*_):
    (future := asyncio.Future()).cancel()
    await future


@pytest.mark.parametrize("hook", [lambda *_: 1 / 0, awaiting_something_cancelled])
@on_virtual_clock
async def test_a_failing_hook_is_logged_once_and_stops_nothing(site_of, caplog, hook):
    async with site_of(tanks(1), hook=hook) as rig:
        await asyncio.sleep(5)
        assert rig.site.health["tank1"].samples == 5
    assert told(caplog) == ["on_sample failed, and polling goes on"]


@on_virtual_clock
async def test_a_bug_in_a_read_is_logged_and_polling_goes_on(site_of, monkeypatch, caplog):
    async with site_of(tanks(1)) as rig:
        await asyncio.sleep(2)
        with monkeypatch.context() as patch:
            patch.setattr(mb.Instrument, "read", lambda *_, **__: [][0])
            await asyncio.sleep(5)
            assert rig.site.health["tank1"].error == "IndexError: list index out of range"
            assert set(rig.samples["tank1"][-1].values.values()) == {None}
        await asyncio.sleep(5)
    assert rig.samples["tank1"][-1].values["level"] == 1.5
    bug, down, back = told(caplog)
    assert "failed, and polling goes on" in bug and "is down" in down and "is back" in back


@on_virtual_clock
async def test_max_age_never_gives_a_cycle_the_last_ones_replies(site_of):
    async with site_of(tanks(1, keys='points = ["level"]'), line="max_age = 60") as rig:
        await asyncio.sleep(5)
    assert rig.tanks[1].reads == len(rig.samples["tank1"]) == 5


@on_virtual_clock
async def test_devices_that_are_due_together_are_read_in_the_files_order(site_of):
    units = (3, 1, 4, 2, 5)
    async with site_of(tanks(*units, keys='points = ["level"]'), on=units) as rig:
        await asyncio.sleep(20.5)
    for cycle in range(-15, 0):
        times = [rig.samples[f"tank{unit}"][cycle].at for unit in units]
        assert times == sorted(times)
