"""Text files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from timbre_jax.errors import InputError, warn

MAX_BYTES = 64 * 2**20
_OTHER_PAGES = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1255, 1256, 932, 949, 950)] + [
    "gbk"
]
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read(source: Path) -> str:
    return decoded(source, read_bytes(source))


def read_bytes(source: Path) -> bytes:
    if source.is_dir():
        raise InputError(f"{source}: is a folder, where a file is needed")
    if source.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{source}: is over the limit of {MAX_BYTES // 2**20} MB for text or a table"
        )
    return source.read_bytes()


def decoded(source: Path, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKED_ENCODINGS if content.startswith(mark)), "")
    if not encoding and content[:200].count(0) > len(content[:200]) // 4:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else ""
        encoding = encoding or "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{source}: is not text, or its text is damaged") from None
        text, page = _from_code_page(content)
        warn(
            f"{source}: is not UTF-8, so it was read as {page}; if letters are wrong, save as UTF-8"
        )
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{source}: is not text; save it as CSV, xlsx or plain text")
    return text


def _from_code_page(content: bytes) -> tuple[str, str]:
    mixed = content.decode(errors="surrogateescape")
    if re.search("[\udcc0-\udcff]{3}|[\udc80-\udcff]{5}", mixed):  # Western text has no such runs.
        import charset_normalizer  # Seldom needed.

        if guess := charset_normalizer.from_bytes(content, cp_isolation=_OTHER_PAGES).best():
            return str(guess), guess.encoding
    # Byte by byte, since files that were edited in two programs hold both.
    return re.sub("[\udc80-\udcff]", _as_windows, mixed), "Windows-1252"


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "replace")
