import asyncio
from contextlib import aclosing
from datetime import UTC, datetime

import pytest

import modbus_aio as mb

from ...support.bench import after, healthy, in_turn, master_facing
from ...support.clock import about, now, on_virtual_clock
from ...support.devices import asked, counting, instrument_facing, values


@pytest.fixture
def profile(load):
    return load("name,address,type\na,0,u16\nb,1,u16")


@on_virtual_clock
async def test_the_schedule_does_not_drift(profile):
    async with instrument_facing(profile, after(0.07)) as (meter, device):
        await asyncio.sleep(1)
        began, clock_before = now(), datetime.now(UTC)
        samples = [sample async for sample in mb.poll(meter, 0.1, count=200)]
    assert device.times == [about(began + 0.1 * cycle) for cycle in range(200)]
    assert {sample.skipped for sample in samples} == {0}
    assert clock_before <= samples[0].time == samples[0].readings["a"].time <= samples[1].time
    assert samples[0].instrument is meter


@on_virtual_clock
async def test_an_overrun_skips_cycles(profile):
    async with instrument_facing(profile, in_turn(healthy, after(0.35))) as (meter, device):
        await asyncio.sleep(1)
        began = now()
        assert [sample.skipped async for sample in mb.poll([meter], 0.1, count=4)] == [0, 0, 3, 0]
    assert device.times == [about(began + each) for each in (0, 0.1, 0.5, 0.6)]


@on_virtual_clock
async def test_nothing_piles_up_behind_a_slow_consumer(profile):
    async with (
        instrument_facing(profile, healthy) as (meter, device),
        aclosing(mb.poll(meter, 0.1)) as samples,
    ):
        await anext(samples)
        await asyncio.sleep(60)
        assert len(device.heard) == 2
        await anext(samples)
        assert (await anext(samples)).skipped >= 598


@on_virtual_clock
async def test_a_failure_shows_as_such_and_never_as_the_last_value(profile):
    async with instrument_facing(profile, in_turn(healthy, None)) as (meter, _):
        samples = [sample.readings["b"] async for sample in mb.poll(meter, 2, count=3)]
    assert [each.value for each in samples] == [1001, None, 1001]
    assert isinstance(samples[1].error, mb.ResponseTimeout)
    assert str(samples[1]).startswith("error: unit 1")


@on_virtual_clock
async def test_a_dead_line_does_not_hold_up_another(profile):
    async with master_facing(None, timeout=5) as (dead, _), master_facing() as (live, device):
        await asyncio.sleep(1)
        began, meters = now(), [mb.Instrument(master.unit(1), profile) for master in (dead, live)]
        samples = [sample async for sample in mb.poll(meters, 0.1, count=3)]
    assert [sample.instrument for sample in samples] == [meters[1]] * 3 + [meters[0]] * 3
    assert device.times == [about(began + each) for each in (0, 0.1, 0.2)]


@on_virtual_clock
async def test_points_are_chosen_by_name_or_by_the_profile(profile):
    async with instrument_facing(profile, counting()) as (meter, _):
        assert [values(each.readings) async for each in mb.poll({meter: ["b"]}, count=1)] == [{"b": 1}]
    async with instrument_facing("ldg-packed", counting()) as (meter, device):
        assert len([each async for each in mb.poll(meter, count=1)]) == 1
        assert asked(device) == [(0, 5), (5, 5)]


@on_virtual_clock
async def test_leaving_the_loop_stops_the_polling(profile):
    async with instrument_facing(profile, healthy) as (meter, device):
        async for _ in mb.poll(meter, 0.1):
            break
        await asyncio.sleep(5)
        assert len(device.heard) == 1


@on_virtual_clock
async def test_bad_arguments_raise_at_the_call(profile):
    async with instrument_facing(profile, healthy) as (meter, _):
        for arguments in [(meter, 0), ([], 1), ({meter: ["c"]}, 1)]:
            with pytest.raises(ValueError):
                mb.poll(*arguments)
        with pytest.raises(TypeError):
            mb.poll([meter.unit])


class TestIntervalsOfPoints:
    @pytest.fixture
    def profile(self, toml):
        return toml("""[points]
            slow = { address = 0, type = "u16", interval = 0.9 }
            fast = { address = 1, type = "u16", interval = 0.1 }
            usual = { address = 2, type = "u16" }
        """)

    @on_virtual_clock
    async def test_each_keeps_its_own_and_those_due_together_share_a_request(self, profile):
        async with instrument_facing(profile, healthy) as (meter, device):
            await asyncio.sleep(1)
            began = now()
            samples = [sample async for sample in mb.poll(meter, 0.3, count=900)]
            assert device.times == [about(began + 0.1 * cycle) for cycle in range(900)]
            thirds = [(1, 1), (1, 1), (1, 2)]
            assert asked(device) == [(0, 3), *thirds, *thirds, (1, 1), (1, 1)] * 100
        assert [list(sample.readings) for sample in samples[:4]] == [
            ["slow", "fast", "usual"],
            ["fast"],
            ["fast"],
            ["fast", "usual"],
        ]
        assert {sample.skipped for sample in samples} == {0}

    @on_virtual_clock
    async def test_the_polls_own_interval_gives_no_empty_samples(self, profile):
        async with instrument_facing(profile, healthy) as (meter, device):
            await asyncio.sleep(1)
            began = now()
            assert len([sample async for sample in mb.poll({meter: ["slow"]}, 0.2, count=3)]) == 3
        assert device.times == [about(began + each) for each in (0, 0.9, 1.8)]

    @on_virtual_clock
    async def test_a_fast_point_that_overruns_does_not_starve_a_slow_one(self, profile):
        # With a guard, the first reply after a run of another request would be held, and shift the times.
        async with instrument_facing(profile, after(0.35), guard=0) as (meter, device):
            await asyncio.sleep(1)
            began = now()
            samples = [sample async for sample in mb.poll({meter: ["slow", "fast"]}, count=60)]
        slow = [at - began for at, each in zip(device.times, samples, strict=True) if "slow" in each.readings]
        assert len(slow) > 20
        assert all(-0.001 < at - 0.9 * cycle < 0.4 for cycle, at in enumerate(slow))
        assert samples[1].skipped == 3
