"""Each fault of a site file is named with the file, the key and the cause."""

import codecs
import os
import re
import sys

import pytest

import modbus_aio as mb
from modbus_aio._tools.site.file import devices, load_site_file

from ...support.certificates import Authority
from .rig import site_file, tanks

LINE = '[lines.bus]\nurl = "rtu:///dev/ttyNONE?baud=9600"\n'
TANK = LINE + '[devices.tank]\nprofile = "tank.csv"\n'
MQTT = TANK + '[mqtt]\nurl = "mqtt://127.0.0.1"\ntopic = "plant"\n'
OTHER = '[lines.other]\nurl = "tcp://127.0.0.1"\n'
SECRET = "hunter2"

FAULTS = [
    ("", "lines: there is no line"),
    (LINE, "devices: there is no device"),
    ("[lines", "it is not valid TOML"),
    (TANK + "[mqqt]", "mqqt: there is no such key (did you mean 'mqtt'?)"),
    ('[lines]\nurl = "tcp://"', "lines.url: it must be under a heading with a name, as in [lines.NAME]"),
    ('[[lines]]\nurl = "tcp://"', "lines: it must be a table, not a list"),
    ("[lines.bus]", "lines.bus.url: it is missing"),
    (
        '[lines.bus]\nurl = "rtu://COM1?bud=1"',
        "lines.bus.url: rtu:// has no option 'bud' (did you mean baud?)",
    ),
    ('[lines."a b"]\nurl = "tls://h?ca=none.pem"', 'lines."a b".url: cannot load ca'),
    (LINE + "timout = 1", "lines.bus.timout: there is no such key (did you mean 'timeout'?)"),
    (LINE + "timeout = 0", "lines.bus.timeout: timeout must be more than 0"),
    (LINE + "retries = true", "lines.bus.retries: it must be a whole number, not true or false"),
    (LINE + "max_in_flight = 2", "lines.bus.max_in_flight: max_in_flight must be 1 on rtu://"),
    (LINE + 'quirks = ["odd"]', "lines.bus.quirks: unknown quirk 'odd'"),
    (LINE + "listen_writes = true", "lines.bus.listen_writes: it needs listen"),
    (LINE + 'listen = "tls://:802"', "lines.bus.listen: a TLS slave needs"),
    (LINE + 'listen = "rtu:///dev/ttyNONE"', "lines.bus.listen: lines.bus.url has the same serial port"),
    (
        LINE + '[lines.b]\nurl = "ascii:///dev/../dev/ttyNONE"',
        "lines.b.url: lines.bus.url has the same serial",
    ),
    (
        f'{LINE}listen = "tcp://0.0.0.0:5020"\n{OTHER}listen = "rtu+tcp://localhost:5020"',
        "lines.other.listen: lines.bus.listen is already at",
    ),
    (OTHER + 'listen = "tcp://0.0.0.0:502"', "lines.other.listen: it is the line's own url"),
    (OTHER + 'listen = "tcp://localhost"', "lines.other.listen: it is the line's own url"),
    (TANK + tanks(2), "devices.tank.unit: it is missing, and must be given on a line with several"),
    (TANK + "profile_unit = 6", "devices.tank.unit: it is missing: profile_unit only"),
    *(
        (TANK + f"{key} = 2", f"devices.tank.{key}: there is no such key: a device's id is its unit")
        for key in ("address", "slave", "slave_id")
    ),
    *(
        (LINE + f"{key} = 2", f"lines.bus.{key}: there is no such key: it belongs in the line's url")
        for key in ("baud", "port", "host")
    ),
    (
        TANK + "scan_interval = 2",
        "devices.tank.scan_interval: there is no such key: each device has an interval",
    ),
    (MQTT + "port = 1", 'mqtt.port: there is no such key: it belongs in the url, as in url = "mqtt://'),
    (TANK + '[log]\npath = "tank.csv"', "log.path: it is the same file as the profile of devices.tank"),
    (MQTT + 'spool = "./site.toml"', "mqtt.spool: it is the same file as the site file"),
    (TANK + OTHER, "devices.tank.line: it is missing"),
    (TANK + 'line = "buss"', "devices.tank.line: there is no line 'buss' (did you mean 'bus'?)"),
    (TANK + "unit = 0", "devices.tank.unit: unit 0 is the broadcast address"),
    (TANK + "unit = 256", "devices.tank.unit: it must be 0 to 255"),
    (TANK + "guard = -1", "devices.tank.guard: guard must be 0 or more"),
    (TANK + 'order = "ABCC"', "devices.tank.order: "),
    (TANK + "interval = nan", "devices.tank.interval: it must be from 0.001 seconds"),
    (TANK + 'interval = "5s"', "devices.tank.interval: it must be a number, not text"),
    (TANK + "intervals = {level = 0}", "devices.tank.intervals.level: it must be from"),
    (
        TANK + "intervals = {levl = 1}",
        "devices.tank.intervals: the profile tank has no point 'levl' (did you",
    ),
    (
        TANK + 'points = ["level"]\ndeadband = {setpoint = 1}',
        "devices.tank.deadband: the point 'setpoint' is not",
    ),
    (TANK + "deadband = -1", "devices.tank.deadband: it must be 0 or more"),
    (TANK + "points = []", "devices.tank.points: it is empty"),
    (TANK + 'points = ["reset"]', "devices.tank.points: the point 'reset' is write-only"),
    (TANK + 'writable = ["level"]', "devices.tank.writable: the point 'level' is read-only"),
    (
        TANK + 'writable = ["setpont"]',
        "devices.tank.writable: the profile tank has no point 'setpont' (did you",
    ),
    (TANK + 'writable = "setpoint"', "devices.tank.writable: it must be a list"),
    (LINE + '[devices.a]\nprofile = "sdm12"', "devices.a.profile: sdm12: it is neither a built-in profile"),
    (LINE + '[devices.a]\nprofile = "none.csv"', "devices.a.profile: "),
    (LINE + '[devices.a]\nprofile = "sunspec"\nsheet = 1', "devices.a.sheet: it is for a profile's file"),
    (TANK + '[log]\npath = "log.txt"', "log.path: it must end in .jsonl or .csv"),
    (TANK + '[log]\npath = "no/log.csv"', "log.path: the folder "),
    (TANK + '[log]\npath = "logs\\new.csv"', "log.path: it must be a file's path; with backslashes"),
    (TANK + '[log]\npath = "a.csv"\nmax_size = 10', "log.max_size: it must be at least 1000 bytes"),
    (TANK + '[log]\npath = "a.csv"\nmax_size = "big"', "log.max_size: it must be a number of bytes, or"),
    (MQTT.replace("plant", "plant/#"), "mqtt.topic: each level of an MQTT topic must be"),
    (MQTT.replace("plant", "plant/"), "mqtt.topic: each level of an MQTT topic must be"),
    (MQTT.replace("plant", "$SYS"), "mqtt.topic: topics that begin with $"),
    (MQTT.replace("devices.tank", 'devices."a/b"'), 'devices."a/b": each level of an MQTT topic'),
    (MQTT.replace("mqtt://", "http://"), "mqtt.url: it must be mqtt://HOST:PORT"),
    (MQTT + 'ca = "ca.pem"', "mqtt.ca: it is for TLS"),
    (MQTT.replace("mqtt://", "mqtts://") + 'ca = "tank.csv"', "mqtt: cannot load ca"),
    (MQTT + 'spool = "a.csv"\n[log]\npath = "a.csv"', "mqtt.spool: it is the same file as log.path"),
    (MQTT + 'password_env = "PATH"', "mqtt.password_env: a password needs a username"),
    (MQTT + f'password = "{SECRET}"', "mqtt.password: a password does not belong in this file: name an"),
    (MQTT + f'username = "u"\npassword_env = "{SECRET}"', "mqtt.password_env: the environment variable"),
    (
        MQTT + f'username = "u"\npassword_file = "{SECRET}"',
        "mqtt.password_file: the file that it names cannot",
    ),
    (MQTT + f'pasword = "{SECRET}"', "mqtt.pasword: there is no such key"),
    (MQTT + f"password = {SECRET}", "it is not valid TOML"),
    (MQTT.replace("//127", f"//u:{SECRET}/#@127"), "mqtt.url: a user name or password does not belong"),
    (MQTT.replace("0.1", f"0.1?password={SECRET}"), "mqtt.url: a user name or password does not belong"),
    (MQTT.replace("0.1", f"0.1:{SECRET}"), "mqtt.url: it must be mqtt://"),
    (f'mqtt = "mqtt://u:{SECRET}@h"\n{TANK}', "mqtt: it must be a table, not text"),
    (f'[lines.bus]\nurl = "tcp://u:{SECRET}@h"', "lines.bus.url: Modbus has no user names"),
    (f'[lines.bus]\nurl = "mqtt://u:a/{SECRET}@h"', "lines.bus.url: Modbus has no user names"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message[:40] for _, message in FAULTS])
async def test_a_fault_is_named_before_anything_is_created(tmp_path, text, message):
    file = site_file(tmp_path, text)
    with pytest.raises(mb.SiteError) as caught:
        await mb.open_site(file)
    assert str(caught.value).startswith(f"{file}: {message}")
    assert SECRET not in str(caught.value) and not caught.value.__cause__
    assert {each.name for each in tmp_path.iterdir()} == {"site.toml", "tank.csv"}


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("", "format: it is missing: begin the file with the line format = 1"),
        ("format = 2\nnovelty = 1", "format: this release reads format 1, and format 2 needs a newer one"),
        ('format = "1"', "format: it must be a whole number"),
    ],
)
def test_the_format_is_checked_first(tmp_path, start, message):
    (file := tmp_path / "site.toml").write_text(f"{start}\n{TANK}")
    with pytest.raises(mb.SiteError, match=message):
        mb.check_site(file)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(mb.SiteError, match=r"none\.toml: it cannot be read: No such file"):
        mb.check_site(tmp_path / "none.toml")


@pytest.mark.parametrize(
    ("module", "text", "message"),
    [
        ("aiomqtt", MQTT, r"mqtt: it needs the extra mqtt .*pip install '\.\[mqtt\]'"),
        ("sunspec2", TANK.replace("tank.csv", "sunspec"), r"devices\.tank\.profile: .* the extra maps"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, text, message):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(mb.SiteError, match=message):
        mb.check_site(site_file(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(tmp_path, encoding):
    file = site_file(tmp_path, TANK.replace("devices.tank", 'devices."Kühler"') + "interval = 5\n")
    file.write_bytes(file.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    (device,) = load_site_file(file).devices
    assert (device.name, device.interval) == ("Kühler", 5)


def test_a_password_comes_from_a_file_and_is_in_no_repr(tmp_path):
    (tmp_path / "secret").write_bytes(codecs.BOM_UTF8 + f" {SECRET}\r\n".encode())
    settings = load_site_file(site_file(tmp_path, MQTT + 'username = "u"\npassword_file = "secret"'))
    assert settings.mqtt.password == f" {SECRET}" and SECRET not in repr(settings)
    assert settings.mqtt.spool == tmp_path / "site.spool.db"


def test_the_files_in_a_url_are_relative_to_the_site_file(tmp_path):
    (folder := tmp_path / "a&b c").mkdir()
    Authority(folder, "ca")
    file = site_file(folder, '[lines.plc]\nurl = "tls://127.0.0.1?ca=ca.pem"\n' + tanks(1))
    assert load_site_file(file).lines[0].url.endswith("/a%26b%20c/ca.pem")


def test_many_devices_load_their_profile_once(tmp_path, monkeypatch):
    loads = []
    monkeypatch.setattr(devices, "load_profile", lambda *a, **k: loads.append(k) or mb.load_profile(*a, **k))
    assert not mb.check_site(
        site_file(tmp_path, OTHER + tanks(*range(50)) + tanks(50, keys='order = "CDAB"'))
    )
    assert loads == [{}, {"order": "CDAB"}]


def test_too_much_for_the_baud_rate_is_a_warning(tmp_path):
    # Each tank takes three exchanges of 15 characters and two silences of 3.5, at 11 bits each: 75.6 ms.
    assert not mb.check_site(site_file(tmp_path, LINE + tanks(*range(1, 14))))
    (warning,) = mb.check_site(site_file(tmp_path, LINE + tanks(*range(1, 15))))
    assert "lines.bus: the intervals ask for 106 % of the time that 9600 baud gives" in warning


def test_retry_writes_is_said_to_have_no_effect(tmp_path):
    (warning,) = mb.check_site(site_file(tmp_path, TANK + "retry_writes = true"))
    assert "devices.tank.retry_writes: it has no effect" in warning


def test_a_password_that_is_not_utf_8_is_refused_and_not_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", f"{SECRET}\udcff")
    with pytest.raises(mb.SiteError, match=r"password_env: .* is not UTF-8") as caught:
        mb.check_site(site_file(tmp_path, MQTT + 'username = "u"\npassword_env = "PASSWORD"'))
    assert SECRET not in str(caught.value)


def modpoll_map(*units):
    return "".join(
        f"device,m{unit},{unit},,\npoll,holding_register,0,2,BE_BE\nref,v,0,uint16,r\n" for unit in units
    )


@pytest.mark.parametrize(
    ("name", "text", "ids"),
    [
        ("m.csv", modpoll_map(5), "5"),
        ("m.csv", modpoll_map(1, 6), "1 or 6"),
        ("m.csv", "name,address,type,slave\nv,0,uint16,9\n", "9"),
        ("m.yaml", "modbus:\n- name: h\n  sensors:\n  - {name: v, address: 0, slave: 7}\n", "7"),
    ],
)
def test_a_map_for_another_unit_needs_the_unit_to_be_given(tmp_path, name, text, ids):
    (tmp_path / name).write_text(text)
    device = TANK.replace("tank.csv", name)
    with pytest.raises(mb.SiteError, match=rf"tank\.unit: it is missing, and .* is for unit {ids}$"):
        mb.check_site(site_file(tmp_path, device))
    assert not mb.check_site(site_file(tmp_path, f"{device}unit = {ids[-1]}"))


def test_a_map_for_unit_1_needs_no_unit(tmp_path):
    (tmp_path / "m.csv").write_text(modpoll_map(1))
    assert not mb.check_site(site_file(tmp_path, TANK.replace("tank.csv", "m.csv")))


def test_two_devices_that_poll_the_same_are_a_warning(tmp_path):
    (warning,) = mb.check_site(site_file(tmp_path, TANK + "unit = 1\n" + tanks(1)))
    assert "devices.tank1.unit: devices.tank polls the same points of unit 1" in warning
    parts = TANK + 'unit = 1\npoints = ["level"]\n' + tanks(1, keys='points = ["setpoint"]')
    assert not mb.check_site(site_file(tmp_path, parts))


def test_a_line_may_be_shared_at_the_port_that_another_host_has(tmp_path):
    text = '[lines.a]\nurl = "tcp://192.0.2.1:502"\nlisten = "tcp://0.0.0.0:502"'
    assert not mb.check_site(site_file(tmp_path, text))


def test_a_place_that_cannot_be_written_is_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    log, spool = mb.check_site(site_file(tmp_path, MQTT + '[log]\npath = "a.csv"'))
    assert f"log.path: this user cannot write to {tmp_path}" in log and "mqtt.spool: this user" in spool


@pytest.mark.parametrize(
    ("text", "profile", "advice"),
    [
        (OTHER.replace('.1"', '.1?timeout=3"'), "", "set timeout = 3 under [lines.NAME]"),
        (OTHER.replace('.1"', '.1?quirks=lock_step"'), "", 'set quirks = ["lock_step"] under'),
        (OTHER.replace('.1"', '.1?unit=3"'), "", "set unit = 3 under [devices.NAME]"),
        (OTHER.replace('.1"', '.1?lazy=true"'), "", "do without lazy"),
        (TANK + 'table = "input"', "", "give skip_bad_rows = true"),
        (TANK + "unit = 1\nprofile_unit = 9", modpoll_map(5, 6), "Give profile_unit = 5 or profile_unit = 6"),
        (TANK, "Tom's (x),address,type\na,0,uint16\n", """columns = { name = "Tom's (x)" }"""),
        (TANK, "name,address,type\na,0,unit32\n", 'types = { unit32 = "uint32" }'),
    ],
)
def test_advice_is_in_toml(tmp_path, text, profile, advice):
    file = site_file(tmp_path, text)
    if profile:
        (tmp_path / "tank.csv").write_text(profile)
    with pytest.raises(mb.SiteError, match=re.escape(advice)) as caught:
        mb.check_site(file)
    assert not re.search("--setting|open_master|master.unit", str(caught.value))
