"""A journal on disk: numbered files of JSON Lines, the finished ones compressed, the oldest deleted."""

import contextlib
import gzip
import hashlib
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import BinaryIO

from pydantic import ValidationError

import ems
from ems.journal.records import RECORD, Cycle, Opening, Record
from interfaces.errors import UsageError, causes

FILES = 10
LARGEST_FILE_BYTES = 16_000_000
"""A file is rotated when it reaches the cap over FILES, or LARGEST_FILE_BYTES if that is less."""
_NAME = re.compile(r"(\d+)-.*\.jsonl(\.gz)?")


@cache
def code() -> str:
    """A hash of the core's source, by which a replay knows whether the same code wrote the journal."""
    sources = sorted(Path(ems.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def files_in(folder: Path) -> list[Path]:
    """Oldest first. Where compressing was cut short, the plain file counts."""
    found = {
        int(match[1]): path
        for path in sorted(folder.iterdir(), reverse=True)
        if (match := _NAME.fullmatch(path.name))
    }
    return [found[number] for number in sorted(found)]


class JournalWriter:
    """Raises `OSError`. After that, the next record must be an opening."""

    def __init__(self, folder: Path, cap_bytes: int) -> None:
        self._folder = folder
        self._cap_bytes = cap_bytes
        self._file_bytes = min(cap_bytes // FILES, LARGEST_FILE_BYTES)
        self._file: BinaryIO | None = None
        self._cycle_bytes = 0

    @property
    def wants_opening(self) -> bool:
        return self._file is None or self._cycle_bytes >= self._file_bytes

    def write(self, record: Record) -> None:
        left_out = {"setpoints": {"mission"}} if isinstance(record, Cycle) else None
        if isinstance(record, Opening):  # with its defaults, which a later release may change
            line = record.model_dump_json().encode()
            self._rotate(record, len(line))
        else:
            line = record.model_dump_json(exclude_defaults=True, exclude=left_out).encode()
            self._cycle_bytes += len(line)
        try:
            if self._file and not os.fstat(self._file.fileno()).st_nlink:
                raise OSError("the journal's file was deleted")
            if self._file:
                self._file.write(line + b"\n")
                self._file.flush()
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        file = self._file
        self._file = None
        if file:
            with contextlib.suppress(OSError):
                file.close()

    def _rotate(self, opening: Opening, opening_bytes: int) -> None:
        self.close()
        self._folder.mkdir(parents=True, exist_ok=True)
        files = files_in(self._folder)
        number = int(files[-1].name.partition("-")[0]) + 1 if files else 1
        files = [kept for path in files if (kept := _compressed(path))]
        sizes = [path.stat().st_size for path in files]
        while files and sum(sizes) + opening_bytes + 1.2 * self._file_bytes > self._cap_bytes:
            files.pop(0).unlink()
            del sizes[0]
        began = f"{opening.memory.time:%Y%m%dT%H%M%SZ}" if opening.memory.time else "start"
        self._file = (self._folder / f"{number:06}-{began}.jsonl").open("xb")
        self._cycle_bytes = 0


def _compressed(path: Path) -> Path | None:
    """A file with no whole line, as a full disk leaves, is deleted. One that cannot be compressed stays."""
    if path.suffix == ".gz":
        return path
    packed = path.with_name(path.name + ".gz")
    with path.open("rb") as plain:
        empty = not plain.readline().endswith(b"\n")
        plain.seek(0)
        try:
            if not empty:
                with gzip.open(packed, "wb", compresslevel=3) as file:
                    shutil.copyfileobj(plain, file, 2**20)
        except OSError:
            packed.unlink(missing_ok=True)
            return path
    path.unlink()
    return None if empty else packed


def read_journal(paths: list[Path], note: Callable[[str], None]) -> Iterator[Record]:
    """Each path is a file, a journal's folder, or a state directory."""
    for given in paths:
        folder = given / "journal" if (given / "journal").is_dir() else given
        try:
            files = files_in(folder) if folder.is_dir() else [given]
            if not files:
                raise UsageError(f"{given}: holds no journal; the daemon writes one with --state-dir")
            for path in files:
                yield from _read_file(path, note)
        except OSError as error:
            raise UsageError(
                f"{error.filename or given}: cannot be read: {error.strerror or error}"
            ) from None


def _read_file(path: Path, note: Callable[[str], None]) -> Iterator[Record]:
    """A file that ends in the middle of a line, as after a power cut, is read up to there."""
    with path.open("rb") as raw:
        packed = raw.read(2) == b"\x1f\x8b"
        opened = False
        raw.seek(0)
        try:
            for number, line in enumerate(gzip.GzipFile(fileobj=raw) if packed else raw, start=1):
                if not (text := line.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0\x1a")):
                    continue
                try:
                    record = RECORD.validate_json(text)
                except ValidationError as error:
                    if not line.endswith(b"\n") and text.startswith(b'{"kind"'):
                        return note(f"{path}: its last line is incomplete, and is left out")
                    if opened:
                        return note(
                            f"{path}, line {number}: is damaged, and the rest of this file is left out"
                        )
                    raise UsageError(
                        f"{path}, line {number}: is not a journal's record: {causes(error)[0]}"
                    ) from None
                opened = opened or isinstance(record, Opening)
                if not opened:
                    raise UsageError(
                        f"{path}: does not open with the controller's state; give the whole file"
                    )
                yield record
        except (EOFError, zlib.error, gzip.BadGzipFile):
            note(f"{path}: is cut short or damaged, and is read as far as it goes")
