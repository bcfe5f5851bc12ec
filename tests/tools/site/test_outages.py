"""Devices and lines that go and return, and what that costs the others."""

import asyncio
import re

import pytest

import modbus_aio as mb

from ...support.clock import now, on_virtual_clock
from .rig import START, Tank, tanks, told

TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[+-]\d\d:\d\d"


@on_virtual_clock
async def test_a_device_is_logged_once_when_it_goes_and_once_when_it_returns(site_of, caplog):
    async with site_of(tanks(1, 2, keys="intervals = {setpoint = 3600}"), on=(1, 2)) as rig:
        await asyncio.sleep(3)
        await rig.switch_off(2)
        before = len(rig.samples["tank2"])
        await asyncio.sleep(200)
        (gone,) = rig.samples["tank2"][before:]
        assert gone.values == {"level": None, "temperature": None, "setpoint": None}
        assert "no reply" in gone.errors["setpoint"]
        health = rig.site.health
        assert health["tank1"].online and not health["tank2"].online and "no reply" in health["tank2"].error
        await rig.switch_on(2)
        await asyncio.sleep(45)
        assert rig.site.health["tank2"].online and not rig.site.health["tank2"].error
    assert rig.samples["tank2"][before + 1].values == {"level": 1.5, "temperature": 21, "setpoint": 50}
    down, back = told(caplog)
    assert re.fullmatch(f"device tank2 is down since {TIME}: unit 2.* no reply .*", down)
    assert re.fullmatch(rf"device tank2 is back at {TIME}, after 0:0[34]:\d\d", back)


@pytest.mark.parametrize(("interval", "dead"), [(1, [2]), (1, range(2, 12)), (0.25, [2, 3])])
@on_virtual_clock
async def test_dead_units_cost_their_neighbour_nothing(site_of, interval, dead):
    async with site_of(tanks(1, *dead, keys=f"interval = {interval}")) as rig:
        await asyncio.sleep(began := 3 + len(dead))
        assert rig.samples["tank1"][0].wall - START < 5
        rig.samples.clear()
        await asyncio.sleep(100 - began)
        unit = rig.device("tank2")._instrument.unit
        early = unit.counters.frames_sent
        await asyncio.sleep(100)
        assert 2 <= unit.counters.frames_sent - early <= 4 < early
    samples = rig.samples["tank1"]
    lateness = [each.wall % interval for each in samples]
    assert len(samples) == (200 - began) / interval
    assert max(lateness) - min(lateness) < 0.005


@on_virtual_clock
async def test_a_unit_that_dies_holds_the_line_for_the_attempts_of_one_request(site_of):
    async with site_of(tanks(1, 2), on=(1, 2)) as rig:
        await asyncio.sleep(3.2)
        await rig.switch_off(2)
        began = now()
        await asyncio.sleep(30)
        assert rig.site.health["tank1"].skipped <= 3
        rig.samples["tank1"].clear()
        await asyncio.sleep(340)
    assert rig.samples["tank2"][-1].at - began < 5
    assert [each.wall % 1 < 0.1 for each in rig.samples["tank1"]] == [True] * 340


@on_virtual_clock
async def test_a_device_that_is_slower_than_the_gaps_is_found_again(site_of):
    text = tanks(1, keys="interval = 0.25") + tanks(2, keys='interval = 10\npoints = ["level"]')
    async with site_of(text) as rig:
        await asyncio.sleep(5)
        rig.tanks[2].latency = 0.13
        await rig.switch_on(2)
        await asyncio.sleep(30)
        assert rig.site.health["tank2"].online


@on_virtual_clock
async def test_a_line_is_logged_once_for_all_its_devices_and_may_be_down_at_the_start(site_of, caplog):
    async with site_of(tanks(1, 2, 3), on=(1, 2, 3), plugged_in=False) as rig:
        for _ in range(2):
            await asyncio.sleep(60)
            assert not any(each.online for each in rig.site.health.values())
            assert all(samples[-1].values["level"] is None for samples in rig.samples.values())
            rig.is_plugged_in = True
            await asyncio.sleep(8)
            assert all(each.online for each in rig.site.health.values())
            rig.unplug()
    cause = r"cannot connect to rtu://virtual: no such port \(devices: tank1, tank2, tank3\)"
    patterns = [f"line bus is down since {TIME}: {cause}", f"line bus is back at {TIME}, after .*"] * 2
    assert len(told(caplog)) == 4 and all(map(re.fullmatch, patterns, told(caplog)))


@on_virtual_clock
async def test_a_failed_point_is_null_and_the_device_stays_up(site_of, caplog):
    async with site_of(tanks(1)) as rig:
        await asyncio.sleep(2)
        reads = rig.tanks[1].read_holding_registers

        async def broken(address, count):
            if address == 200:
                raise mb.DeviceFailure
            return await reads(address, count)

        rig.tanks[1].read_holding_registers = broken
        await asyncio.sleep(2)
        health = rig.site.health["tank1"]
    assert rig.samples["tank1"][-1].values == {"level": 1.5, "temperature": None, "setpoint": 50}
    assert health.online and health.error.startswith("temperature: unit 1, function 3: exception 04")
    assert not told(caplog)


@on_virtual_clock
async def test_a_device_that_meets_one_address_with_silence_does_not_flap(site_of, caplog):
    text = tanks(1, keys="interval = 20\nintervals = {level = 5}")
    async with site_of(text, line="timeout = 0.2") as rig:
        rig.tanks[1].ignored = {0}
        await asyncio.sleep(30)
        caplog.clear()
        await asyncio.sleep(100)
        assert rig.site.health["tank1"].online
    assert not told(caplog)
    assert {"level": None, "temperature": 21, "setpoint": 50} in [
        each.values for each in rig.samples["tank1"]
    ]


@on_virtual_clock
async def test_an_ignored_point_is_asked_for_rarely_and_logged_once(site_of, caplog):
    async with site_of(tanks(1)) as rig:
        rig.tanks[1].ignored = {200}
        await asyncio.sleep(100)
        samples = rig.samples["tank1"]
        assert len(samples) >= 80 and "temperature: " in rig.site.health["tank1"].error
        assert all(each.values == {"level": 1.5, "temperature": None, "setpoint": 50} for each in samples)
        assert all("no reply" in each.errors["temperature"] for each in samples)
        rig.tanks[1].ignored = set()
        await asyncio.sleep(100)
        assert samples[-1].values["temperature"] == 21 and not rig.site.health["tank1"].error
    gone, back = told(caplog)
    assert gone.startswith("device tank1 does not answer for temperature, ") and "no reply" in gone
    assert back == "device tank1 answers for temperature again"


@on_virtual_clock
async def test_a_device_is_found_dead_though_only_ignored_points_are_due(site_of):
    async with site_of(tanks(1, keys="intervals = {level = 86400, setpoint = 86400}")) as rig:
        rig.tanks[1].ignored = {200}
        await asyncio.sleep(60)
        assert rig.site.health["tank1"].online
        await rig.switch_off(1)
        await asyncio.sleep(110)
        assert not rig.site.health["tank1"].online
        rig.tanks[1].ignored = set()
        await rig.switch_on(1)
        await asyncio.sleep(20)
    assert rig.samples["tank1"][-1].values == {"temperature": 21}


@pytest.mark.parametrize(("retries", "noise"), [(0, 1), (0, 3), (2, 5)])
@on_virtual_clock
async def test_noise_does_not_keep_a_point_away_for_long(site_of, caplog, retries, noise):
    async with site_of(tanks(1), line=f"retries = {retries}") as rig:
        await asyncio.sleep(3.5)
        rig.tanks[1].ignored = {200}
        await asyncio.sleep(noise)
        rig.tanks[1].ignored = set()
        await asyncio.sleep(8)
    temperatures = [each.values["temperature"] for each in rig.samples["tank1"]]
    assert None in temperatures and temperatures[-1] == 21 and not told(caplog)


@on_virtual_clock
async def test_what_a_probe_has_cleared_is_in_the_next_sample(site_of, tmp_path):
    class Clearing(Tank):
        alarms = 0

        async def read_holding_registers(self, address, count):
            value, self.alarms = self.alarms, 0
            return [value]

    (tmp_path / "alarms.csv").write_text("name,address,type,bit\nlow,0,bool,0\nhigh,0,bool,1\n")
    async with site_of('[devices.x]\nprofile = "alarms.csv"', on=()) as rig:
        rig.tanks[1] = Clearing()
        await rig.switch_on(1)
        await asyncio.sleep(3)
        rig.unplug()
        await asyncio.sleep(10)
        rig.samples.clear()
        rig.tanks[1].alarms, rig.is_plugged_in = 3, True
        await asyncio.sleep(10)
    assert [each.values for each in rig.samples["x"][:2]] == [
        {"low": True, "high": True},
        {"low": False, "high": False},
    ]


@pytest.mark.parametrize("loses_power", [False, True])
@on_virtual_clock
async def test_many_devices_that_return_together_are_found_together(site_of, loses_power):
    units = range(1, 21)
    async with site_of(tanks(*units, keys='points = ["level"]'), on=units) as rig:
        await asyncio.sleep(2)
        await rig.switch_off() if loses_power else rig.unplug()
        await asyncio.sleep(200)
        assert not any(each.online for each in rig.site.health.values())
        rig.is_plugged_in = True
        for unit in units if loses_power else ():
            await rig.switch_on(unit)
        began = now()
        while not all(each.online for each in rig.site.health.values()):
            await asyncio.sleep(0.5)
        # The master asks the units that have been silent one timeout apart at the most.
        assert now() - began < (25 if loses_power else 8)
