"""Whatever is heard, and whenever the link is lost, each call ends, and with a value or a ModbusError."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import modbus_aio as mb

from ...support.clock import on_virtual_clock
from ...support.converter import MEDIA, behind, sweep
from ...support.wire import healthy_reply, hx, mbap, rtu

PDUS = [
    "03 02 0000",
    "03 02 0001",
    "03 04 0001 0002",
    "83 02",
    "83 05",
    "83 06",
    "83 0B",
    "06 0000 0001",
    "86 0B",
]
EVENTS = st.lists(
    st.tuples(
        st.sampled_from([0, 0.001, 0.02, 0.3, 0.6, 2]),
        st.sampled_from(["read", "read", "write", "cancel", "close", "frame", "frame", "frame", "noise"]),
        st.sampled_from([1, 1, 2, 255]),
        st.sampled_from(PDUS).map(hx),
        # How many ids back, and which of the frame's bytes is spoilt or cut off, if it has so many.
        st.integers(0, 2),
        st.integers(0, 40),
        st.binary(min_size=1, max_size=12),
    ),
    max_size=40,
)
OPTIONS = st.fixed_dictionaries(
    {
        "retries": st.integers(0, 2),
        "retry_busy": st.booleans(),
        "guard": st.sampled_from([None, None, 0, 3]),
        "quirks": st.sets(
            st.sampled_from(["loose_length", "lock_step", "any_reply_unit", "reserved_unit_id"])
        ),
    }
)


@pytest.mark.parametrize("url", MEDIA)
@settings(max_examples=100)
@given(events=EVENTS, options=OPTIONS, pipelined=st.booleans())
@on_virtual_clock
async def test_every_call_ends_and_the_link_recovers(url, events, options, pipelined):
    is_mbap, calls = url.startswith("tcp"), []
    options["max_in_flight"] = 3 if pipelined and is_mbap else 1
    async with behind(url, answer=lambda *_: None, relabels=False, **options) as (master, converter):
        for pause, event, unit, pdu, back, place, noise in events:
            await asyncio.sleep(pause)
            handle, number = master.unit(unit % 255 or 3), [0, 0, 0, *converter.ids][-1 - back]
            frame = mbap(number, unit, pdu) if is_mbap else rtu(unit, pdu)
            if event in ("read", "write"):
                call = handle.read_holding_registers if event == "read" else handle.write_register
                calls.append(asyncio.create_task(call(0, 1)))
            elif event == "cancel" and calls:
                calls[-1].cancel()
            elif event == "close":
                converter.port.close()
            elif event == "frame":
                converter.port.deliver(frame[:place] + noise[:1] + frame[place + 1 :] if place < 9 else frame)
            elif event == "noise":
                converter.port.deliver(noise)
        outcomes = await asyncio.wait_for(asyncio.gather(*calls, return_exceptions=True), 600)
        assert all(
            isinstance(each, list | mb.ModbusError | asyncio.CancelledError | None) for each in outcomes
        )
        await asyncio.sleep(60)
        converter.answer = healthy_reply
        assert await asyncio.wait_for(sweep(master, range(1, 4)), 60) == []
