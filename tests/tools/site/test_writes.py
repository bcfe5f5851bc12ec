"""What a sink's commands come to on the line."""

import asyncio

import pytest

import modbus_aio as mb

from ...support.clock import now, on_virtual_clock
from .rig import tanks

WRITABLE = 'writable = ["setpoint", "reset"]\ninterval = 60'


@on_virtual_clock
async def test_a_write_is_read_back_as_a_sample(site_of):
    async with site_of(tanks(1, keys=WRITABLE)) as rig:
        await asyncio.sleep(1)
        assert (await rig.device("tank1").write("setpoint", 70)).value == 70
        assert rig.samples["tank1"][-1].values == {"setpoint": 70}
        assert await rig.device("tank1").write("reset", 1) is None
    assert len(rig.tanks[1].writes) == 2 and len(rig.samples["tank1"]) == 2


@on_virtual_clock
async def test_an_unlisted_point_or_a_bad_value_is_not_written(site_of):
    async with site_of(tanks(1, keys='writable = ["reset"]')) as rig:
        await asyncio.sleep(2)
        for name, value in (("setpoint", 1), ("reset", -1)):
            with pytest.raises(ValueError, match=name):
                await rig.device("tank1").write(name, value)
    assert not rig.tanks[1].writes


@on_virtual_clock
async def test_a_write_is_not_kept_for_a_device_that_is_down(site_of):
    async with site_of(tanks(1, keys=WRITABLE), on=()) as rig:
        await asyncio.sleep(2)
        with pytest.raises(mb.LinkError, match="is down") as caught:
            await rig.device("tank1").write("setpoint", 70)
        await rig.switch_on(1)
        await asyncio.sleep(20)
        assert rig.site.health["tank1"].online
    assert not caught.value.maybe_executed and not rig.tanks[1].writes


@on_virtual_clock
async def test_a_write_is_not_kept_for_a_line_whose_loss_no_poll_has_shown(site_of):
    async with site_of(tanks(1, keys=WRITABLE)) as rig:
        await asyncio.sleep(2)
        rig.unplug()
        await asyncio.sleep(1)
        with pytest.raises(mb.LinkError) as caught:
            await rig.device("tank1").write("setpoint", 70)
        rig.is_plugged_in = True
        await asyncio.sleep(20)
    assert not caught.value.maybe_executed and not rig.tanks[1].writes


@on_virtual_clock
async def test_a_write_is_not_repeated_whatever_the_line_says(site_of):
    async with site_of(tanks(1, keys=WRITABLE), on=(), line="retry_writes = true") as rig:
        node = rig.wire.node()
        async with mb.open_slave("rtu://virtual", {1: rig.tanks[1]}, connect=node.connect):
            await asyncio.sleep(10)
            node.inject(lose=True)
            with pytest.raises(mb.ResponseTimeout) as caught:
                await rig.device("tank1").write("setpoint", 70)
            await asyncio.sleep(10)
    assert caught.value.maybe_executed and len(rig.tanks[1].writes) == 1


@on_virtual_clock
async def test_a_write_does_not_wait_long_for_a_busy_line(site_of):
    async with site_of(tanks(1, keys=WRITABLE) + tanks(2, keys="timeout = 30"), on=(1, 2)) as rig:
        await asyncio.sleep(2)
        rig.tanks[2].latency = 20
        await asyncio.sleep(2)
        began = now()
        with pytest.raises(mb.ResponseTimeout, match="withdrawn") as caught:
            await rig.device("tank1").write("setpoint", 70)
        assert now() - began <= 4.001
        rig.tanks[2].latency = 0
        await asyncio.sleep(60)
    assert not caught.value.maybe_executed and not rig.tanks[1].writes


@on_virtual_clock
async def test_a_poll_that_began_before_a_write_does_not_follow_its_read_back(site_of):
    async with site_of(tanks(1, keys='writable = ["setpoint"]')) as rig:
        for value in range(100, 130):
            await asyncio.sleep(2 - rig.wall() % 1 + (value - 100) * 0.003)
            await rig.device("tank1").write("setpoint", value)
    setpoints = [each.values["setpoint"] for each in rig.samples["tank1"]]
    assert setpoints == sorted(setpoints) and setpoints[-1] == 129


@on_virtual_clock
async def test_a_write_that_meets_the_stop_says_so(site_of):
    async with site_of(tanks(1, keys=WRITABLE)) as rig:
        await asyncio.sleep(2)
        under_way = asyncio.create_task(rig.device("tank1").write("setpoint", 70))
        await asyncio.sleep(0.001)
        await rig.site.close()
        for write in (under_way, rig.device("tank1").write("setpoint", 71)):
            with pytest.raises(mb.ModbusError, match="the site is stopping"):
                await write


@on_virtual_clock
async def test_a_write_is_not_begun_after_its_deadline_but_may_end_after_it(site_of):
    async with site_of(tanks(1, keys=WRITABLE) + tanks(2), on=(1, 2), line="timeout = 10") as rig:
        await asyncio.sleep(2)
        rig.tanks[2].latency = 8
        await asyncio.sleep(1)
        with pytest.raises(mb.ResponseTimeout, match="withdrawn") as caught:
            await rig.device("tank1").write("setpoint", 70, now() + 5)
        rig.tanks[2].latency = 0
        await asyncio.sleep(20.5)
        assert not caught.value.maybe_executed and not rig.tanks[1].writes
        assert (await rig.device("tank1").write("setpoint", 71, now() + 0.001)).value == 71


@on_virtual_clock
async def test_a_writable_point_is_polled_whatever_points_says(site_of):
    async with site_of(tanks(1, keys='points = ["level"]\nwritable = ["setpoint", "reset"]')) as rig:
        await asyncio.sleep(2)
        await rig.device("tank1").write("setpoint", 70)
        rig.tanks[1].holding_registers[400] = 80
        await asyncio.sleep(2)
    assert rig.samples["tank1"][-1].values == {"level": 1.5, "setpoint": 80}


@on_virtual_clock
async def test_two_devices_of_one_unit_keep_each_others_bits(site_of, tmp_path):
    (tmp_path / "bits.csv").write_text("name,address,type,bit,access\na,600,bool,0,rw\nb,600,bool,1,rw\n")
    table = '[devices.{0}]\nunit = 1\nprofile = "bits.csv"\npoints = ["{0}"]\nwritable = ["{0}"]\n'
    async with site_of(table.format("a") + table.format("b")) as rig:
        await asyncio.sleep(2)
        await asyncio.gather(*(rig.device(name).write(name, True) for name in "ab"))
    assert rig.tanks[1].holding_registers[600] == 3


@on_virtual_clock
async def test_a_write_whose_deadline_has_passed_is_not_sent_on_an_idle_line(site_of):
    async with site_of(tanks(1, keys=WRITABLE)) as rig:
        await asyncio.sleep(2)
        with pytest.raises(mb.ResponseTimeout, match="withdrawn") as caught:
            await rig.device("tank1").write("setpoint", 70, now() - 0.001)
        await asyncio.sleep(2)
    assert not caught.value.maybe_executed and not rig.tanks[1].writes


BITS = "name,address,type,bit,access\na,600,bool,0,rw\nb,600,bool,1,rw\n"
BIT_DEVICE = '[devices.{0}]\nunit = 1\nprofile = "bits.csv"\nwritable = ["{0}"]\ninterval = 60\n'


@on_virtual_clock
async def test_only_a_writes_own_first_request_meets_its_deadline(site_of, tmp_path):
    (tmp_path / "bits.csv").write_text(BITS)
    async with site_of(BIT_DEVICE.format("a") + BIT_DEVICE.format("b")) as rig:
        await asyncio.sleep(2)
        rig.tanks[1].latency = 0.5
        # Each reads the register first. The second has to wait for the first, whose write goes out at 0.5 s.
        writes = (
            rig.device("a").write("a", True, now() + 0.1),
            rig.device("b").write("b", True, now() + 0.1),
        )
        first, second = await asyncio.gather(*writes, return_exceptions=True)
    assert first.value is True and rig.tanks[1].holding_registers[600] == 1
    assert isinstance(second, mb.ResponseTimeout) and not second.maybe_executed


@pytest.mark.parametrize("has_to_read_first", [False, True])
@on_virtual_clock
async def test_a_withdrawn_write_may_be_executed_only_if_it_was_sent(site_of, tmp_path, has_to_read_first):
    (tmp_path / "bits.csv").write_text(BITS)
    device, point = ("a", "a") if has_to_read_first else ("tank1", "setpoint")
    async with site_of(BIT_DEVICE.format("a") + tanks(1, keys=WRITABLE)) as rig:
        await asyncio.sleep(2)
        write = asyncio.create_task(rig.device(device).write(point, 1))
        await asyncio.sleep(0.001)
        rig.device(device).stop()
        with pytest.raises(mb.ResponseTimeout, match="the site is stopping") as caught:
            await write
    assert caught.value.maybe_executed is not has_to_read_first
