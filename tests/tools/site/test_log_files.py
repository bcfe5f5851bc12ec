"""JSON Lines and CSV: appended to, rotated, and never torn."""

import asyncio
import csv
import errno
import io
import json
import threading
from types import SimpleNamespace

import pytest

from modbus_aio._tools.site import file_sink, log_file
from modbus_aio._tools.site.file_sink import FileSink
from modbus_aio._tools.site.settings import DeviceSettings, LogSettings

from .rig import told

DEVICE = SimpleNamespace(settings=DeviceSettings(name="tank"))
HEADER = "time,device,point,value,units,error"


def record(number, **more):
    values, errors = {"n": number, **more}, {name: "it failed" for name in more if more[name] is None}
    return {"time": "T", "unit": 1, "values": values, "units": {"n": "m³"}, "errors": errors, "skipped": 0}


def opened(path, **settings):
    return FileSink.open(LogSettings(path=path, is_csv=path.suffix == ".csv", **settings))


async def log(path, numbers, **settings):
    sink = await opened(path, **settings)
    await asyncio.gather(*(sink.take(DEVICE, record(each)) for each in numbers))
    await sink.close()


def numbers_in(path):
    text = path.read_text("utf-8")
    assert text.endswith("\n")
    if path.suffix == ".csv":
        assert text.startswith(HEADER)
        return [int(row["value"]) for row in csv.DictReader(io.StringIO(text))]
    return [json.loads(line)["values"]["n"] for line in text.splitlines()]


@pytest.fixture(params=["samples.jsonl", "samples.csv"])
def path(request, tmp_path):
    return tmp_path / request.param


async def test_json_is_the_sample_with_its_device(tmp_path):
    await log(path := tmp_path / "a.jsonl", [1])
    assert json.loads(path.read_text()) == {"device": "tank"} | record(1)


async def test_csv_has_a_row_for_each_point_and_text_stays_text(tmp_path):
    sink = await opened(path := tmp_path / "a.csv")
    await sink.take(DEVICE, record(-1.5, gone=None, flags=["a", "b"], text='=1+1,\n"x"'))
    await sink.close()
    assert path.read_text("utf-8").splitlines() == [
        HEADER,
        "T,tank,n,-1.5,m³,",
        "T,tank,gone,,,it failed",
        "T,tank,flags,a|b,,",
        r'''T,tank,text,"'=1+1,\n""x""",,''',
    ]


async def test_a_restart_appends_and_removes_what_a_kill_left_of_a_line(path):
    await log(path, [1, 22])
    whole = path.read_bytes()
    last_line = whole.rindex(b"\n", 0, -1) + 1
    for torn in (whole[: last_line + 1], whole[:-3], whole[:last_line] + bytes(70_000)):
        path.write_bytes(torn)
        await log(path, [3])
        assert numbers_in(path) == [1, 3]
    path.write_bytes(whole[:5])
    await log(path, [4])
    assert numbers_in(path) == [4]


async def test_a_whole_record_that_only_lacks_its_line_end_is_kept(tmp_path):
    (path := tmp_path / "a.jsonl").write_text(json.dumps({"device": "tank", **record(1)}))
    await log(path, [2])
    assert numbers_in(path) == [1, 2]


async def test_another_kind_of_file_is_left_alone(path):
    path.write_text("name,address\nlevel,0")
    with pytest.raises(ValueError, match="holds something other than a site's samples"):
        await opened(path)
    assert path.read_text() == "name,address\nlevel,0"


@pytest.mark.parametrize("keep", [0, 1, 3])
async def test_rotation_keeps_the_newest_files(path, keep):
    for start in range(0, 600, 100):
        await log(path, range(start, start + 100), max_size=1000, keep=keep)
    files = [*(path.with_suffix(f".{number}{path.suffix}") for number in range(keep, 0, -1)), path]
    assert set(path.parent.iterdir()) == set(files)
    assert all(each.stat().st_size <= 1000 for each in files)
    assert all(each.stat().st_size > 850 for each in files[:-1])
    numbers = [number for each in files for number in numbers_in(each)]
    assert numbers == list(range(numbers[0], 600))


async def test_a_file_that_is_moved_away_is_begun_again(path):
    sink = await opened(path)
    await sink.take(DEVICE, record(1))
    path.rename(path.with_stem("old"))
    await sink.take(DEVICE, record(2))
    await sink.close()
    assert numbers_in(path) == [2]


async def test_a_full_disk_is_reported_once_and_tears_no_line(path, monkeypatch, caplog):
    class Full(io.FileIO):
        room = 0

        def write(self, data):
            assert threading.current_thread() is not threading.main_thread()
            if not (room := max(0, self.room - path.stat().st_size)):
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[:room])

    sink = await opened(path)
    await sink.take(DEVICE, record(0))
    Full.room = path.stat().st_size + 7
    with monkeypatch.context() as patch:
        patch.setattr(log_file, "FileIO", Full)
        for number in range(1, 6):
            await sink.take(DEVICE, record(number))
            assert numbers_in(path) == [0]
    monkeypatch.setattr(file_sink, "_MENDED_AFTER", 0)
    await sink.take(DEVICE, record(6))
    await sink.close()
    assert numbers_in(path) == [0, 6]
    full, mended = told(caplog)
    assert "No space left on device; polling goes on" in full and mended.endswith("lacks 5 samples")


@pytest.mark.parametrize(
    "text",
    ['{\n "meter": "east"\n}', '{"a": 1}\n{"a"', '{"device": "east", "gain": [1,\n2]}', '{"device": 1}'],
)
async def test_somebody_elses_json_is_left_alone(tmp_path, text):
    sink = await opened(path := tmp_path / "a.json")
    path.write_text(text)
    await sink.take(DEVICE, record(1))
    await sink.close()
    with pytest.raises(ValueError, match="holds something other"):
        await opened(path)
    assert path.read_text() == text


async def test_a_first_line_may_be_torn_anywhere(tmp_path):
    line = json.dumps({"device": 'a "b\\', **record(0)})
    for length in range(45):
        (path := tmp_path / f"{length}.jsonl").write_text(line[:length])
        await log(path, [1])
        assert numbers_in(path) == [1]
