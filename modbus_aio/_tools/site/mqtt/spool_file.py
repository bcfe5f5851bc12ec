"""The spool's SQLite file. Every call blocks, and all must come from one thread.

Format 1 is the table below. A payload is the device's name, a newline and the sample's JSON, in zlib's
format, which spares the disk and has the checksum that SQLite lacks.
"""

import itertools
import sqlite3
import zlib
from collections.abc import Generator, Sequence, Set
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from .row_ids import row_ids_in

_APPLICATION_ID = b"MBsp"
_FORMAT = 1
# Each commit writes a few whole pages, so small ones wear an SD card less.
_PAGE = 1024
_SCHEMA = f"""
    PRAGMA page_size = {_PAGE};
    PRAGMA auto_vacuum = INCREMENTAL;
    BEGIN;
    PRAGMA application_id = {int.from_bytes(_APPLICATION_ID)};
    PRAGMA user_version = {_FORMAT};
    CREATE TABLE samples (id INTEGER PRIMARY KEY, device TEXT NOT NULL, payload BLOB NOT NULL);
    COMMIT;
"""
_LONGEST_LOG = 1_000_000
# In pages: how much free room the file keeps, and how much it gives back at a time.
_SPARE = 1000
_FEWEST_PAGES = 8
_HEADER = 100
_RESCUED_AT_ONCE = 200
_SUFFIXES = ("-wal", "-shm", "-journal", "")


class Row(NamedTuple):
    id: int
    device: str
    # Empty if it was damaged on the disk.
    payload: bytes


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


def is_damage(error: Exception) -> bool:
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT)
    return isinstance(error, sqlite3.Error) and _code(error) in damage


def is_lack_of_room(error: Exception) -> bool:
    return isinstance(error, sqlite3.Error) and _code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class SpoolFile:
    def __init__(self, path: Path, limit: int) -> None:
        self._path, self._next_path, self._limit = path, Path(f"{path}.rescued"), limit
        self._log_size = min(limit // 8, _LONGEST_LOG)
        self._most_pages = max((limit - self._log_size) // _PAGE, _FEWEST_PAGES)
        self._db: sqlite3.Connection | None = None
        self.count = 0

    def open(self) -> int:
        """Returns the highest id."""
        if not self._path.exists():
            # A kill may have come in the last step of `replace`.
            _move(self._next_path, self._path)
        self._check_owner()
        db = sqlite3.connect(self._path, timeout=0, isolation_level=None)
        try:
            # The lock keeps a second site out, and the system lifts it however we end.
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.executescript("BEGIN EXCLUSIVE; ROLLBACK")
            if version := _number(db, "PRAGMA user_version"):
                self._check_format(version)
            else:
                db.close()
                db = sqlite3.connect(self._path, timeout=0, isolation_level=None)
                db.executescript(f"PRAGMA locking_mode = EXCLUSIVE; {_SCHEMA}")
            # A commit then only appends to the log and waits for no disk, yet a power cut damages nothing.
            db.executescript(f"""
                PRAGMA journal_mode = WAL;
                PRAGMA synchronous = NORMAL;
                PRAGMA secure_delete = OFF;
                PRAGMA wal_autocheckpoint = {max(self._log_size // _PAGE, 1)};
                PRAGMA journal_size_limit = {2 * self._log_size};
            """)
            self.count = _number(db, "SELECT count(*) FROM samples")
            highest = _number(db, "SELECT max(id) FROM samples")
        except BaseException as error:
            db.close()
            if isinstance(error, sqlite3.Error) and _code(error) == sqlite3.SQLITE_BUSY:
                raise OSError("another site is using it") from None
            raise
        self._db = db
        return highest

    def close(self) -> None:
        if self._db:
            self._db.close()
            self._db = None

    def read(self, after: int, most: int) -> list[Row]:
        return _rows(self._db, "id > ? ORDER BY id LIMIT ?", after, most) if self._db else []

    def replace(self, up_to: float, removed: Set[int]) -> tuple[Path, int]:
        """Swaps a damaged file for one with what can still be read. Returns its new name, and the highest id.

        It stays in place until the other is ready, so that after a kill the next start finds it again.
        """
        self.close()
        _delete(self._next_path)
        self.count = highest = 0
        with (
            # With no room for all, the spool goes on with what has been copied.
            suppress(sqlite3.Error, OSError),
            closing(SpoolFile(self._next_path, self._limit)) as new,
            closing(_readable_rows(self._path)) as readable,
        ):
            rows = (row for row in readable if row.id <= up_to and row.id not in removed)
            while batch := list(itertools.islice(rows, _RESCUED_AT_ONCE)):
                new.commit(batch, set())
                highest, self.count = batch[-1].id, new.count
        names = (Path(f"{self._path}.damaged-{number}") for number in itertools.count(1))
        _move(self._path, aside := next(each for each in names if not each.exists()))
        _move(self._next_path, self._path)
        with suppress(sqlite3.Error, OSError):  # The next commit tries again, and tells.
            self.open()
        return aside, highest

    def commit(self, added: Sequence[Row], removed: Set[int]) -> list[int]:
        """All or nothing. Returns the ids that had to go for the sake of the limit."""
        if not self._db:
            self.open()
        db = self._db
        assert db
        try:
            with db:
                db.execute("BEGIN")
                gone = db.executemany("DELETE FROM samples WHERE id = ?", zip(removed)).rowcount
                rows = [
                    (id, device, zlib.compress(_heading(device) + payload)) for id, device, payload in added
                ]
                db.executemany("INSERT INTO samples VALUES (?, ?, ?)", rows)
                dropped = self._keep_to_limit(db)
        except sqlite3.Error as error:
            if is_lack_of_room(error):
                self._make_room(db, removed)
            raise
        self.count += len(added) - gone - len(dropped)
        return dropped

    def _make_room(self, db: sqlite3.Connection, removed: Set[int]) -> None:
        """Even deleting rows takes room, so a spool that has filled the disk goes whole once it is spent."""
        with suppress(sqlite3.Error):
            db.execute("PRAGMA wal_checkpoint")
        spent = len(removed) >= self.count and all(
            id in removed for (id,) in db.execute("SELECT id FROM samples")
        )
        if spent and _number(db, "PRAGMA page_count") > _FEWEST_PAGES:
            self.close()
            _delete(self._path)
            self.count = 0
            self.open()

    def _keep_to_limit(self, db: sqlite3.Connection) -> list[int]:
        pages, dropped = _number(db, "PRAGMA page_count"), []
        while pages - (free := _number(db, "PRAGMA freelist_count")) > self._most_pages:
            if not (oldest := _number(db, "SELECT min(id) FROM samples")):
                break
            db.execute("DELETE FROM samples WHERE id = ?", (oldest,))
            dropped.append(oldest)
        # The file shrinks once a backlog has gone, or if the limit has been lowered.
        if free > _SPARE and (free > 0.9 * pages or pages > self._most_pages + _SPARE):
            for _ in range(_SPARE):
                db.execute("PRAGMA incremental_vacuum(1)").fetchall()
        return dropped

    def _check_owner(self) -> None:
        """Looks without touching, which opening the file as a database would not do."""
        if not self._path.exists():
            # Unlike SQLite's, this error names the cause.
            self._path.touch()
        if not self._path.stat().st_size:
            return
        try:
            # Through SQLite, since closing the file in any other way lifts the locks of this whole process.
            with closing(sqlite3.connect(f"{self._path.absolute().as_uri()}?immutable=1", uri=True)) as db:
                ours = _number(db, "PRAGMA application_id") == int.from_bytes(_APPLICATION_ID)
                version = _number(db, "PRAGMA user_version")
        except sqlite3.Error:
            with self._path.open("rb") as file:
                header = file.read(_HEADER)
            # A power cut may leave zeros.
            ours = header[68:72] == _APPLICATION_ID or not any(header)
            version = int.from_bytes(header[60:64])
        if not ours:
            raise ValueError("it is some other kind of file, or damaged beyond telling: move it away")
        self._check_format(version)

    def _check_format(self, version: int) -> None:
        if version > _FORMAT:
            raise ValueError(f"it has format {version}, which needs a later release of modbus_aio")


def _number(db: sqlite3.Connection, query: str) -> int:
    return db.execute(query).fetchone()[0] or 0


def _rows(db: sqlite3.Connection, condition: str, *values: int) -> list[Row]:
    found = db.execute(f"SELECT id, device, payload FROM samples WHERE {condition}", values).fetchall()
    return [Row(id, str(device), _unpacked(str(device), payload)) for id, device, payload in found]


def _readable_rows(path: Path) -> Generator[Row, None, None]:
    ids = row_ids_in(path, _PAGE)
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
        # Without the first, a file that has lost its end is refused whole. The second saves time.
        db.executescript("PRAGMA writable_schema = ON; BEGIN")
        for id in ids:
            with suppress(sqlite3.Error):
                yield from (row for row in _rows(db, "id = ?", id) if row.payload)


def _move(database: Path, to: Path) -> None:
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            Path(f"{database}{suffix}").replace(f"{to}{suffix}")


def _delete(database: Path) -> None:
    for suffix in _SUFFIXES:
        Path(f"{database}{suffix}").unlink(missing_ok=True)


def _heading(device: str) -> bytes:
    return device.encode(errors="replace") + b"\n"


def _unpacked(device: str, payload: bytes) -> bytes:
    try:
        whole = zlib.decompress(payload)
    except (zlib.error, TypeError):
        return b""
    return whole.removeprefix(_heading(device)) if whole.startswith(_heading(device)) else b""
