"""Any supported file as blocks of whole lines in UTF-8."""

import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from twinpace.errors import TwinpaceError
from twinpace.history.names import folded, listing
from twinpace.history.table.workbooks import nested_columns, parquet_lines, workbook_lines
from twinpace.history.text.cells import line_count

MAX_LINE = 1 << 20
_BLOCK = 1 << 20
_ZIP = b"PK\x03\x04"
# zipfile raises RuntimeError for a password or an unknown compression, and UnicodeError for a broken name.
_DAMAGE = (OSError, EOFError, RuntimeError, UnicodeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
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
    """``names`` are the ones expected in the file, which tell code pages and sheets apart."""

    def __init__(self, path: Path, encoding: str | None, names: Sequence[str]) -> None:
        if not path.is_file():
            cause = "is a folder" if path.is_dir() else "is not a regular file" if path.exists() else "does not exist"
            raise TwinpaceError(f"{path} {cause}. Give the path of a history file.")
        self.path, self.encoding = path, "utf-8"
        self.left_out: list[str] = []  # sheets and columns that never become text
        self._member = _only_member(path)
        with self._opened() as stream:
            head = stream.read(1 << 18)
        self._converted: Callable[[], Iterable[bytes]] | None = None
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise TwinpaceError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
        if head.startswith((_ZIP, b"PAR1")) and self._member:
            raise TwinpaceError(f"{path} holds '{self._member}', which is not text. Unpack it first.")
        if head.startswith(_ZIP):
            sheet, self.left_out = workbook_lines(path, names)  # kept, as a workbook is slow to read again
            self._converted = lambda: sheet
        elif head.startswith(b"PAR1"):
            self.left_out, self._converted = nested_columns(path), lambda: parquet_lines(path)
        else:
            self.encoding = _encoding(head, encoding, names)
            text = head.decode(self.encoding, "ignore")
            if "\0" in text[:4096].rstrip("\0"):
                raise TwinpaceError(f"{path} is not text, .xlsx or Parquet. Export the history as CSV.")
            self._returns_only = "\n" not in text[:-1] and "\r" in text[:-2]  # as Excel for the Mac ends lines

    def blocks(self) -> Iterator[bytes]:
        """Every block ends in a line feed, but for the last."""
        if self._converted:
            yield from self._converted()
            return
        decoder = None if self.encoding == "utf-8" else codecs.getincrementaldecoder(self.encoding)("replace")
        rest, lines = b"", 0
        with self._opened() as stream:
            while raw := stream.read(_BLOCK):
                try:
                    text = rest + (decoder.decode(raw).encode(errors="replace") if decoder else raw)
                except UnicodeError as error:
                    raise TwinpaceError(f"{self.path}: not {self.encoding} ({error}). Set history.encoding.") from None
                text = text.replace(b"\r", b"\n") if self._returns_only else text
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
    def _opened(self) -> Iterator[IO[bytes] | gzip.GzipFile]:
        with self.path.open("rb") as stream:
            if not self._member and stream.peek(2)[:2] != b"\x1f\x8b":
                yield stream
                return
            try:
                with zipfile.ZipFile(stream).open(self._member) if self._member else gzip.open(stream) as unpacked:
                    yield unpacked
            except _DAMAGE as error:
                kind = "zip" if self._member else "gzip"
                raise TwinpaceError(f"{self.path}: the {kind} file is damaged ({error}). Copy it again.") from None


def too_long(path: Path, line: int) -> TwinpaceError:
    return TwinpaceError(
        f"{path}, line {line:,}: longer than the {MAX_LINE >> 20} MiB allowed. Is this a history file?"
    )


def _only_member(path: Path) -> str | None:
    """The one file in a zip archive; None for any other file, and for a workbook."""
    with path.open("rb") as stream:
        if stream.read(4) != _ZIP:
            return None
        try:
            names = zipfile.ZipFile(stream).namelist()
        except _DAMAGE as error:
            raise TwinpaceError(f"{path}: not a readable .xlsx workbook or zip ({error}). Copy it again.") from None
    if "[Content_Types].xml" in names:
        return None
    members = [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
    if len(members) != 1:
        raise TwinpaceError(f"{path} holds {len(members)} files ({listing(members, 4)}), not one. Unpack it first.")
    return members[0]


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
