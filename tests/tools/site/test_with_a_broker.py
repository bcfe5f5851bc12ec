"""The command from end to end, with a real mosquitto."""

import asyncio
import json
import re
import signal
from contextlib import asynccontextmanager

import modbus_aio as mb

from ...support.broker import mosquitto
from ...support.clock import until
from ..cli.command import ENVIRONMENT, finished, on_terminal, started
from .rig import Tank, site_file, tanks


class Counting(mb.Handler):
    """Each read gives the next number."""

    count = 0

    def read_holding_registers(self, address, count):
        self.count += 1
        return [self.count]


def unreachable(address, count):
    raise mb.GatewayTargetSilent


@asynccontextmanager
async def plant(folder, broker, units, devices, mqtt=""):
    """Gives the command that runs it."""
    async with mb.open_slave("tcp://:0", units) as slave:
        text = f'[mqtt]\nurl = "{broker.url}"\ntopic = "plant"\n{mqtt}\n[lines.a]\nurl = "{slave.url}"\n'
        yield f"run {site_file(folder, text + devices)}"


async def test_every_stored_sample_arrives_in_order_after_an_outage_and_a_kill(tmp_path):
    meter, devices = Counting(), "timeout = 30\n" + tanks(1, keys='points = ["setpoint"]\ninterval = 0.01')

    async def further_reads(count):
        goal = meter.count + count
        await until(lambda: meter.count >= goal, timeout=60)

    async with mosquitto(tmp_path) as broker, plant(tmp_path, broker, {1: meter}, devices) as command:
        async with started(command) as process:
            async with broker.watch("plant/+/samples", session="watcher") as before:
                await before.wait_for("plant/tank1/samples", 10)
            await broker.stop()
            await further_reads(50)
            process.kill()
            await process.wait()
        await asyncio.sleep(0.05)
        killed_at = meter.count
        async with started(command) as process:
            await further_reads(20)
            await broker.start()
            async with broker.watch("plant/+/samples", session="watcher") as after:
                await after.wait_for("plant/tank1/samples")
                last = meter.count
                await until(lambda: numbers(after)[-1] >= last, timeout=60)
            result = await finished(process, signal.SIGTERM)
        retained = await broker.retained()
    arrived = list(dict.fromkeys(numbers(before) + numbers(after)))
    assert arrived == sorted(arrived)
    # The read that the kill cut short was never stored.
    assert set(range(arrived[0], last + 1)) - set(arrived) <= {killed_at}
    assert result.code == 0 and not result.out
    assert retained["plant/status"] == retained["plant/tank1/availability"] == "offline"


def numbers(watcher):
    return [each["values"]["setpoint"] for each in watcher.records("plant/tank1/samples")]


async def test_only_a_fresh_listed_command_for_a_live_device_is_carried_out(tmp_path):
    tank, late = Tank(), Tank()
    late.read_holding_registers = unreachable
    # One request for each: after two silences, the master would pause for twice this long timeout.
    keys = 'points = ["setpoint"]\nwritable = ["setpoint"]\ninterval = 0.1'
    devices = "timeout = 30\nretry_writes = true\n" + tanks(1, 2, keys=keys)
    async with (
        mosquitto(tmp_path) as broker,
        plant(tmp_path, broker, {1: tank, 2: late}, devices) as command,
        broker.watch() as watcher,
    ):

        async def result_of(point, payload, retain=False):
            count = len(watcher.texts(f"plant/{point}/result")) + 1
            await watcher.publish(f"plant/{point}/set", payload, retain)
            await watcher.wait_for(f"plant/{point}/result", count)
            return watcher.records(f"plant/{point}/result")[-1]

        await watcher.publish("plant/tank1/setpoint/set", "1", retain=True)
        async with started(command) as process:
            await until(lambda: "online" in watcher.texts("plant/tank1/availability"), timeout=60)
            await watcher.publish("plant/tank1/setpoint/set", "2", retain=True)
            assert "not listed" in (await result_of("tank1/reset", "3"))["error"]
            refusal = await result_of("tank2/setpoint", "4")
            assert "is down" in refusal["error"] and not refusal["maybe_executed"]
            assert await result_of("tank1/setpoint", "77") == {"done": True, "value": 77, "command": "77"}
            await until(lambda: watcher.records("plant/tank1/state")[-1]["values"]["setpoint"] == 77)
            del late.read_holding_registers
            await until(lambda: "online" in watcher.texts("plant/tank2/availability"), timeout=60)
            assert (await finished(process, signal.SIGTERM)).code == 0
    assert tank.writes == [("holding_registers", 400, [77])] and not late.writes
    assert set(watcher.records("plant/tank2/state")[0]["values"].values()) == {None}


async def test_a_password_is_used_and_never_shown(tmp_path):
    keys = 'username = "plant"\npassword_env = "PLANT_PASSWORD"\ndiscovery = true'
    async with mosquitto(tmp_path, start=False) as broker:
        await broker.set_passwords(plant="hunter2")
        await broker.start()
        async with (
            plant(tmp_path, broker, {1: Tank()}, tanks(1, keys="interval = 0.1"), keys) as command,
            broker.watch() as watcher,
            started(command, env=ENVIRONMENT | {"PLANT_PASSWORD": "hunter2"}) as process,
        ):
            await watcher.wait_for("plant/tank1/state")
            result = await finished(process, signal.SIGTERM)
    (config,) = {each.payload for each in watcher.messages if each.topic.endswith("/config")}
    assert len(json.loads(config)["components"]) == 3
    assert result.code == 0 and "hunter2" not in result.err


async def test_the_health_view_shows_the_backlog_of_a_broker_that_is_down(tmp_path):
    async with (
        mosquitto(tmp_path, start=False) as broker,
        plant(tmp_path, broker, {1: Tank()}, tanks(1, keys="interval = 0.1")) as command,
        on_terminal(command) as (process, terminal),
    ):
        backlog = re.compile(r"broker down: samples waiting [1-9]\d*, dropped 0")
        await until(lambda: any(map(backlog.match, terminal.lines)), timeout=60)
        await broker.start()
        await until(lambda: terminal.shows("broker up: samples waiting 0, dropped 0"), timeout=60)
        assert (await finished(process, signal.SIGTERM)).code == 0
