"""The site files in format1/ stand for what users have stored. They keep their meaning in every release."""

import shutil
from pathlib import Path

import pytest

import modbus_aio as mb
from modbus_aio._tools.site.file import load_site_file
from modbus_aio._tools.site.points import intervals_of

from ...support.certificates import Authority


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "stored"))


def test_every_key(stored, monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", "an example")
    Authority(stored, "ca").issue("plant")
    site = load_site_file(stored / "every_key.toml")
    mqtt, log, (meters, roof) = site.mqtt, site.log, site.lines
    assert (mqtt.host, mqtt.port, mqtt.topic, mqtt.discovery) == (
        "broker.example",
        8883,
        "works/plant 1",
        True,
    )
    assert (mqtt.spool, mqtt.spool_limit, mqtt.heartbeat) == (stored / "outbox.db", 2 * 2**20, 30)
    assert (mqtt.username, mqtt.password, len(mqtt.tls.get_ca_certs())) == ("plant", "an example", 1)
    assert (log.path, log.is_csv, log.max_size, log.keep) == (stored / "samples.csv", True, 1_500_000, 3)
    assert (meters.listen, meters.listen_writes, roof.listen) == ("tcp://127.0.0.1:5020", True, None)
    inherited = {"timeout": 0.5, "retries": 1, "retry_writes": False, "retry_busy": True, "guard": 0.25}
    inherited |= {"delay": 0.01, "max_age": 0.2, "quirks": ["loose_length"]}
    assert meters.options == inherited | {"turnaround": 0.2, "max_in_flight": 1, "max_queue": 50}

    tank, pump, boiler, chiller, inverter = site.devices
    assert (tank.line, tank.unit, tank.writable, tank.deadbands) == (
        "meters",
        250,
        {"setpoint"},
        {"level": 0.2},
    )
    assert intervals_of(tank, tank.profile) == {"level": 0.5, "setpoint": 5, "name": 5}
    assert tank.unit_options == {
        "timeout": 2, "retries": 0, "retry_writes": False, "retry_busy": False, "guard": 1, "delay": 0,
        "max_age": 0, "quirks": ["reserved_unit_id"], "priority": 3,
    }  # fmt: skip
    simulated = mb.Simulator(tank.profile, {"level": -2, "setpoint": 1, "name": "abcd"})
    assert simulated.holding_registers[100:103] == [0xFFFB, 1, 0]
    assert (pump.unit, intervals_of(pump, pump.profile)) == (7, {"Speed": 7})
    assert pump.unit_options == inherited | {"priority": 0}
    assert (list(boiler.profile.points), list(chiller.profile.points)) == (["Heat"], ["supply"])
    assert (inverter.profile, inverter.profile_options, inverter.deadband) == (
        None,
        {"max_registers": 60},
        10,
    )
    assert inverter.intervals == {"103.W": 2, "103.Hz": 3}
    assert not site.warnings


def test_the_defaults(stored):
    site = load_site_file(stored / "shortest.toml")
    mqtt, log, (line,), (device,) = site.mqtt, site.log, site.lines, site.devices
    assert (mqtt.port, mqtt.tls, mqtt.username, mqtt.discovery, mqtt.heartbeat) == (
        1883,
        None,
        None,
        False,
        60,
    )
    assert (mqtt.spool, mqtt.spool_limit) == (stored / "shortest.spool.db", 100_000_000)
    assert (log.is_csv, log.max_size, log.keep, line.listen_writes) == (False, 50_000_000, 10, False)
    assert (device.line, device.unit, device.interval, device.deadband) == ("meters", 1, 1, 0)
    assert not device.writable


def test_a_password_file(stored):
    mqtt = load_site_file(stored / "password_file.toml").mqtt
    assert (mqtt.host, mqtt.port, mqtt.password, mqtt.spool_limit) == (
        "::1",
        1884,
        "only an example",
        500_000,
    )
