"""Opening a text file however it was saved."""

import codecs
import io
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, TextIO

from interfaces.errors import UsageError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = "cp1252"


def open_text(path: Path, encoding: str | None = None, note: Callable[[str], None] | None = None) -> TextIO:
    """`-` is standard input. Text that is neither marked nor UTF-8 is read as Windows-1252."""
    try:
        raw: BinaryIO = io.BytesIO(sys.stdin.buffer.read()) if str(path) == "-" else path.open("rb")
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    if not raw.seekable():
        with raw:
            raw = io.BytesIO(raw.read())
    if raw.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raw.close()
        raise UsageError(
            f"{path}: is an archive or an old or damaged workbook; save it as text, or a table as xlsx"
        )
    found = _encoding(raw)
    if found == LEGACY and not encoding:
        if note:
            note("is not UTF-8, and is read as Windows-1252 (or give --encoding)")
        else:
            logging.getLogger("ems").warning("%s: is not UTF-8, and is read as Windows-1252", path)
    is_certain = found.startswith(("utf-8-", "utf-16", "utf-32"))  # by a byte order mark, or by zero bytes
    if encoding and not is_certain:
        found = encoding
    try:
        return io.TextIOWrapper(raw, encoding=found, errors="replace")
    except LookupError:
        raw.close()
        raise UsageError(f"--encoding: '{encoding}' is not known; give such as cp1251 or shift_jis") from None


def _encoding(raw: BinaryIO) -> str:
    try:
        raw.seek(0)
        head = raw.read(256)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if head.startswith(mark):
                return encoding
        if head.count(0) > len(head) // 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        good = 0
        bad = 0
        while head:
            text = decoder.decode(head)
            bad += text.count("\ufffd")
            good += len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
            head = raw.read(1 << 20)
        return "utf-8" if good >= bad else LEGACY  # a stray byte does not make a file legacy
    finally:
        raw.seek(0)
