"""From a text file, packed or not and in any encoding, to UTF-8 with plain line ends."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from ...exceptions import DataWarning, warn
from . import limits

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def load_text(path: Path, encoding: str | None) -> bytes:
    """The file's text in UTF-8, with a line feed after every line."""
    if path.suffix.lower() == ".gz":
        raw = _unpack(path)
    else:
        limits.check(path.stat().st_size, limits.TEXT_BYTES, "bytes of text", path.name)
        raw = path.read_bytes()
    if encoding is not None or not raw.isascii() or b"\0" in raw:
        raw = _decode(raw, encoding, path.name).encode(errors="replace")
    raw = raw.rstrip(b"\x1a")  # the end-of-file mark of DOS
    if b"\r" in raw:
        raw = _plain_line_ends(raw)
    return raw if raw.endswith(b"\n") else raw + b"\n"


def _plain_line_ends(raw: bytes) -> bytes:
    # Deleting one byte is several times faster than replacing two, and is the same unless a return stands alone.
    if re.search(rb"\r[^\n]", raw) is None:
        return raw.replace(b"\r", b"")
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unpack(path: Path) -> bytes:
    # The size that gzip records wraps at 4 GB, so count it. Only a small file is kept on the way.
    kept_bytes = 250_000_000
    pieces = []
    size = 0
    try:
        with gzip.open(path) as stream:
            while piece := stream.read(1 << 20):
                size += len(piece)
                limits.check(size, limits.GZIP_BYTES, "bytes of unpacked text", path.name)
                if size <= kept_bytes:
                    pieces.append(piece)
            if size <= kept_bytes:
                return b"".join(pieces)
            pieces.clear()
            stream.seek(0)
            return stream.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(
            f"Cannot unpack {path.name}: {error}. Copy it again, or take .gz off its name if it is already unpacked."
        ) from error


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decode(raw: bytes, encoding: str | None, where: str) -> str:
    encoding = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding names {encoding!r}, which Python does not know.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(f"{where} is not valid {encoding}: {error}. Name its encoding with encoding=.") from None
        text = _as_windows_text(raw, where)
    if "\0" in text:
        raise ValueError(f"{where} is not a text file. Check its extension, or name its encoding with encoding=.")
    return text.lstrip("\ufeff")


def _as_windows_text(raw: bytes, where: str) -> str:
    text = raw.decode("cp1252", errors="replace")
    if "\ufffd" in text:
        raise ValueError(f"{where} is neither UTF-8 nor Windows-1252. Name its encoding with encoding=.") from None
    first = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    example = re.findall(r"\w*[^\x00-\x7f]+\w*", text[max(first - 30, 0) : first + 30])[0]
    warn(
        f"{where} is not UTF-8, so it was read as Windows-1252, which gives {example!r}. "
        "Confirm or correct this with encoding=.",
        DataWarning,
    )
    return text
