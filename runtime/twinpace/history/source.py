"""Any supported file as blocks of whole lines in UTF-8."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

import numpy as np

from twinpace.errors import TwinpaceError
from twinpace.history.names import folded
from twinpace.history.workbooks import parquet_lines, workbook_lines

MAX_LINE = 1 << 20
_BLOCK = 1 << 21
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "cp1257",
    "cp1253",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
)


class Source:
    """``names`` are the ones expected in the file, which tell code pages apart."""

    def __init__(self, path: Path, encoding: str | None, names: Sequence[str]) -> None:
        if not path.is_file():
            cause = "is a folder" if path.is_dir() else "is not a regular file" if path.exists() else "does not exist"
            raise TwinpaceError(f"{path} {cause}. Give the path of a history file.")
        self.path = path
        with self._opened() as stream:
            head = stream.read(1 << 18)
        self.typed = head.startswith((b"PK\x03\x04", b"PAR1"))  # its numbers and times are not text to interpret
        self._lines = workbook_lines if head.startswith(b"PK") else parquet_lines
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise TwinpaceError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
        self._names = names
        self.encoding = "utf-8" if self.typed else _encoding(head, encoding, names)
        if not self.typed and "\0" in head.decode(self.encoding, "ignore")[:4096].rstrip("\0"):
            raise TwinpaceError(f"{path} is not text, .xlsx or Parquet. Export the history as CSV.")

    def blocks(self) -> Iterator[bytes]:
        """Every block ends in a line feed, but for the last."""
        if self.typed:
            yield from self._lines(self.path, self._names)
            return
        decoder = None if self.encoding == "utf-8" else codecs.getincrementaldecoder(self.encoding)("replace")
        rest, lines = b"", 0
        with self._opened() as stream:
            while raw := stream.read(_BLOCK):
                text = rest + (decoder.decode(raw).encode(errors="replace") if decoder else raw)
                if text.find(b"\n", 0, -1) < 0 and b"\r" in text[:-2]:
                    text = text.replace(b"\r", b"\n")  # as Excel for the Mac ends lines
                end = text.rfind(b"\n") + 1
                block, rest = text[:end], text[end:]
                lines += line_count(block)
                if len(rest) > MAX_LINE:
                    raise too_long(self.path, lines + 1)
                if block:
                    yield block
        if rest := rest.rstrip(b"\0\x1a"):
            yield rest

    @contextmanager
    def _opened(self) -> Iterator[BufferedIOBase]:
        with self.path.open("rb") as stream:
            if stream.peek(2)[:2] != b"\x1f\x8b":
                yield stream
                return
            try:
                with gzip.open(stream) as unpacked:
                    yield unpacked
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise TwinpaceError(f"{self.path}: the gzip file is damaged ({error}). Copy it again.") from None


def line_count(block: bytes) -> int:
    """Its line feeds. NumPy counts them several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def too_long(path: Path, line: int) -> TwinpaceError:
    return TwinpaceError(
        f"{path}, line {line:,}: longer than the {MAX_LINE >> 20} MiB allowed. Is this a history file?"
    )


def _encoding(head: bytes, configured: str | None, names: Sequence[str]) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return configured or _code_page(head, names)
    return configured if configured and head.isascii() else "utf-8"


def _code_page(head: bytes, names: Sequence[str]) -> str:
    telling = b"\n".join([line for line in head.splitlines() if not line.isascii()][:200])
    wanted = [folded(name) for name in names if not name.isascii()]
    found = {page: sum(name in folded(telling.decode(page, "replace")) for name in wanted) for page in _CODE_PAGES}
    if max(found.values()) > found["cp1252"]:
        return max(found, key=found.__getitem__)
    # A detector is at a loss with a few degree signs, so it is asked only about whole words of another script.
    if found["cp1252"] or not re.search(rb"[\x80-\xff]{4}", telling):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(telling, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"
