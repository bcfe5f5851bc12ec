"""The spool on real files."""

import asyncio
import random
import resource
import shutil
import sqlite3
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path

import pytest

from modbus_aio._tools.site.mqtt import spool as spool_module
from modbus_aio._tools.site.mqtt import spool_file
from modbus_aio._tools.site.mqtt.spool import Spool
from modbus_aio._tools.site.mqtt.spool_file import Row, SpoolFile

from ....support.clock import until
from .rig import Device, levels, sink_to, take, warnings_in

# It stands for what users have stored, and must never change.
FORMAT_1 = Path(__file__).with_name("format1.spool")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "spool.db"


@pytest.fixture(autouse=True)
def little_memory_and_short_pauses(monkeypatch):
    for name, value in {"_MEMORY": 20_000, "_LINGER": 0.02, "_RETRY": 0.02, "_RECOVERED_AFTER": 0.05}.items():
        monkeypatch.setattr(spool_module, name, value)


@asynccontextmanager
async def opened(path, limit=10**8):
    spool = await Spool.open(path, limit)
    try:
        yield spool
    finally:
        await spool.close()


def payload(number):
    """It does not compress."""
    return b"%d " % number + random.Random(number).randbytes(1000)


async def add(spool, numbers):
    await asyncio.gather(*(spool.add("tank", payload(number)) for number in numbers))


async def rows_in(spool):
    rows = []
    while more := await spool.read(rows[-1].id if rows else 0):
        rows += more
    return rows


async def numbers_in(spool):
    return [int(row.payload.split()[0]) for row in await rows_in(spool) if row.payload]


def size_of(path):
    size = 0
    for each in path.parent.glob(f"{path.name}*"):
        with suppress(FileNotFoundError):
            size += each.stat().st_size
    return size


@contextmanager
def no_file_beyond(size):
    """Python ignores SIGXFSZ, so a write fails as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


async def test_samples_stay_until_they_are_removed(path):
    async with opened(path) as spool:
        await add(spool, range(500))
        for row in (await rows_in(spool))[::2]:
            spool.remove(row.id)
        assert (await numbers_in(spool), spool.waiting) == (list(range(1, 500, 2)), 250)
    async with opened(path) as spool:
        await add(spool, [500])
        assert (await numbers_in(spool), spool.waiting) == ([*range(1, 500, 2), 500], 251)


async def test_samples_that_come_together_share_a_commit(path, monkeypatch):
    commits, commit = [], SpoolFile.commit
    monkeypatch.setattr(SpoolFile, "commit", lambda *args: commits.append(len(args[1])) or commit(*args))
    async with opened(path) as spool:
        await add(spool, range(100))
        assert commits == [100]


async def test_format_1_opens_for_good(broker):
    shutil.copy(FORMAT_1, broker.folder / "spool.db")
    async with broker.watch() as watcher, sink_to(broker):
        await watcher.wait_for("plant/a%2Fb/samples")
    assert levels(watcher) == [1, 2]
    assert watcher.records("plant/a%2Fb/samples")[0]["units"] == {"level": "m³"}


async def test_past_the_limit_the_oldest_go_and_are_counted(path, caplog):
    async with opened(path, 300_000) as spool:
        for start in range(0, 1000, 5):
            await add(spool, range(start, start + 5))
            assert size_of(path) < 350_000
        assert 150 < spool.waiting < 300
        assert await numbers_in(spool) == list(range(spool.dropped, 1000))
        assert spool.waiting + spool.dropped == 1000
        (warning,) = warnings_in(caplog)
    assert "has reached its 300000 bytes" in warning
    assert f"dropped {spool.dropped} samples" in warnings_in(caplog)[1]


@pytest.mark.parametrize("cause", ["drained", "lower limit"])
async def test_the_file_shrinks(path, cause):
    async with opened(path) as spool:
        await add(spool, range(4000))
    assert size_of(path) > 4_000_000
    async with opened(path, 10**8 if cause == "drained" else 100_000) as spool:
        for row in await rows_in(spool) if cause == "drained" else ():
            spool.remove(row.id)
        for number in range(10):
            await add(spool, [number])
    assert size_of(path) < 1_200_000


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_text('{"time": 1}\n' * 100), "some other kind of file"),
        (lambda path: path.write_text("x"), "some other kind of file"),
        (
            lambda path: run_sql(path, "PRAGMA journal_mode = WAL; CREATE TABLE samples (a)"),
            "some other kind",
        ),
        (
            lambda path: run_sql(shutil.copy(FORMAT_1, path), "PRAGMA user_version = 2"),
            "format 2, which needs",
        ),
    ],
)
async def test_a_foreign_or_newer_file_is_refused_and_left_untouched(path, make, cause):
    make(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"spool\.db as the spool: .*{cause}"):
        await Spool.open(path, 10**6)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


async def test_a_path_that_cannot_be_used_is_named_with_the_cause(path):
    with pytest.raises(OSError, match=r"spool\.db.more as the spool: no such file or directory"):
        await Spool.open(path / "more", 10**6)
    with pytest.raises(OSError, match="is a directory"):
        await Spool.open(path.parent, 10**6)
    for _ in ("new", "old"):
        async with opened(path):
            with pytest.raises(OSError, match="another site is using it"):
                await Spool.open(path, 10**6)


@pytest.mark.parametrize(
    ("damage", "least_saved"),
    [
        (lambda data: bytes(len(data)), 0),
        (lambda data: data[:100] + b"\xa5" * (len(data) - 100), 0),
        (lambda data: data[: len(data) // 2], 35),
        (lambda data: data[:-1024], 90),
        (lambda data: data[:20_000] + b"\xa5" * 9000 + data[29_000:], 80),
    ],
)
async def test_a_damaged_file_is_set_aside_and_what_can_be_read_is_saved(path, caplog, damage, least_saved):
    async with opened(path) as spool:
        await add(spool, range(100))
    path.write_bytes(damaged := damage(path.read_bytes()))
    Path(f"{path}.damaged-1").write_text("an earlier one")
    async with opened(path) as spool:
        await add(spool, [100])
        *saved, newest = numbers = await numbers_in(spool)
        assert newest == 100 and saved == sorted(set(saved)) and least_saved <= len(saved) < 100
    assert Path(f"{path}.damaged-2").read_bytes() == damaged
    assert f"damaged-2, and {len(saved)} samples were saved" in warnings_in(caplog)[0]
    async with opened(path) as spool:
        assert await numbers_in(spool) == numbers


def damage_pages_of(path, *numbers):
    data = bytearray(path.read_bytes())
    for number in numbers:
        page = data.index(payload(number)[-20:]) // 1024 * 1024
        data[page : page + 1024] = bytes(1024)
    path.write_bytes(data)


def stored(path, first_id, count):
    """Small samples, several to a page."""
    with closing(SpoolFile(path, 10**8)) as file:
        rows = [Row(first_id + n, "tank", b"%d %b" % (n, payload(n)[-100:])) for n in range(count)]
        file.commit(rows, set())


@pytest.mark.parametrize("first_id", [1, 86_400, 2**40])
@pytest.mark.parametrize("damaged", [[0], [1999], [0, 1999], [0, 500, 520, 1999]])
async def test_damaged_pages_cost_only_their_own_samples(path, first_id, damaged):
    stored(path, first_id, 2000)
    damage_pages_of(path, *damaged)
    async with opened(path) as spool:
        await add(spool, [2000])
        numbers = await numbers_in(spool)
    assert numbers == sorted(set(numbers)) and numbers[-1] == 2000
    assert 2000 - 8 * len(damaged) <= len(numbers) - 1 < 2000


@pytest.mark.parametrize("step", ["commit", "first move", "second move"])
async def test_a_rescue_that_is_cut_short_is_made_good_at_the_next_start(path, monkeypatch, step):
    class Killed(BaseException):
        pass

    def killed_after(calls, function):
        left = iter(range(calls))

        def stand_in(*arguments):
            # Opening a file that is yet to be made moves nothing.
            if (function is not move or arguments[0].exists()) and next(left, None) is None:
                raise Killed
            return function(*arguments)

        return stand_in

    stored(path, 1, 2000)
    damage_pages_of(path, 1999)
    move = spool_file._move
    with monkeypatch.context() as patch, pytest.raises(Killed):
        if step == "commit":
            patch.setattr(SpoolFile, "commit", killed_after(3, SpoolFile.commit))
        else:
            patch.setattr(spool_file, "_move", killed_after(step == "second move", move))
        await Spool.open(path, 10**8)
    async with opened(path) as spool:
        assert (await numbers_in(spool))[:1990] == list(range(1990))


async def test_a_reader_misses_nothing_while_the_file_is_replaced(path, monkeypatch):
    stored(path, 1, 2000)
    commit, faults = SpoolFile.commit, [sqlite3.DatabaseError("malformed")]

    def failing_once(*arguments):
        if faults:
            raise faults.pop()
        return commit(*arguments)

    monkeypatch.setattr(SpoolFile, "commit", failing_once)
    async with opened(path) as spool:
        _, numbers = await asyncio.gather(add(spool, [2000]), numbers_in(spool))
        assert numbers[:2000] == list(range(2000))
        assert (await numbers_in(spool), spool.dropped) == (list(range(2001)), 0)


async def test_damage_that_shows_later_is_set_aside_too(path, caplog):
    async with opened(path) as spool:
        # More than SQLite keeps in memory.
        await add(spool, range(4000))
    async with opened(path) as spool:
        await add(spool, [100])
        with path.open("r+b") as file:
            file.seek(3072)
            file.write(b"\xa5" * 4_000_000)
        *saved, newest = await numbers_in(spool)
        assert newest == 100 and saved == sorted(set(saved))
        assert spool.waiting + spool.dropped == 4001 and spool.dropped > 3000
    assert "is kept as" in warnings_in(caplog)[0]


async def test_a_sample_is_not_sent_as_another_devices(broker):
    path = shutil.copy(FORMAT_1, broker.folder / "spool.db")
    run_sql(path, "UPDATE samples SET device = 'tanj' WHERE id = 1")
    async with broker.watch() as watcher, sink_to(broker) as sink:
        await watcher.wait_for("plant/tank/samples")
    assert (watcher.texts("plant/tanj/samples"), sink.dropped) == ([], 1)


async def test_a_sample_with_a_flipped_bit_is_not_sent(broker):
    path = shutil.copy(FORMAT_1, broker.folder / "spool.db")
    with closing(sqlite3.connect(path)) as db, db:
        data = bytearray(db.execute("SELECT payload FROM samples WHERE id = 1").fetchone()[0])
        data[30] ^= 1
        db.execute("UPDATE samples SET payload = ? WHERE id = 1", (data,))
    async with broker.watch() as watcher, sink_to(broker) as sink:
        await watcher.wait_for("plant/tank/samples")
    assert (levels(watcher), sink.dropped) == ([2], 1)


@pytest.mark.parametrize("full_at_the_start", [False, True])
async def test_on_a_full_disk_live_values_go_on_and_storing_resumes(broker, caplog, full_at_the_start):
    tank = Device()
    async with broker.watch() as watcher, AsyncExitStack() as stack:
        if not full_at_the_start:
            async with sink_to(broker, tank):
                pass
        with no_file_beyond(0):
            sink = await stack.enter_async_context(sink_to(broker, tank))
            for number in range(300):
                await take(sink, tank, level=number)
                await until(lambda: not sink.waiting)
            await until(lambda: levels(watcher, "plant/tank/state")[-1:] == [299])
            await watcher.wait_for("plant/tank/samples", 300)
            (warning,) = warnings_in(caplog)
        async with asyncio.timeout(30):
            while len(warnings_in(caplog)) < 2:
                await take(sink, tank, level=0)
                await asyncio.sleep(0.005)
    assert "spool.db has failed" in warning
    assert warnings_in(caplog)[1].endswith("is being written again")
    assert (levels(watcher)[:300], sink.dropped) == (list(range(300)), 0)


async def test_on_a_full_disk_the_newest_wait_in_memory_behind_those_in_the_file(path):
    async with opened(path) as spool:
        await add(spool, range(50))
        with no_file_beyond(0):
            for number in range(50, 100):
                await add(spool, [number])
            await until(lambda: spool.dropped == 31)
            assert await numbers_in(spool) == [*range(50), *range(81, 100)]
            assert spool.waiting == 69
    async with opened(path) as spool:
        assert await numbers_in(spool) == [*range(50), *range(81, 100)]


async def test_a_spool_that_has_filled_the_disk_frees_it_once_its_samples_are_sent(path):
    async with opened(path) as spool:
        await add(spool, range(200))
        with no_file_beyond(100_000):
            await add(spool, [200])
            for row in (await rows_in(spool))[:-1]:
                spool.remove(row.id)
            await until(lambda: 0 < size_of(path) < 50_000)
            await add(spool, [201])
    async with opened(path) as spool:
        assert await numbers_in(spool) == [200, 201]
