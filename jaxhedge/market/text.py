"""Bytes to text, whichever program saved them."""

import codecs
import re

from jaxhedge.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950"]
_LONE_BYTE = "jaxhedge-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LONE_BYTE, _as_cp1252)


def decode_text(data: bytes, *, encoding: str | None = None, name: str = "The file") -> str:
    """The text of a file, without its byte-order mark and with every line ended by a line feed."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = encoding or marked or _unmarked_utf16(data)
    try:
        text = data.decode(codec, _LONE_BYTE if codec == "utf-8-sig" else "strict") if codec else _guess(data)
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read as {codec}: {error}. "
            "Save it as UTF-8, or name its encoding with --encoding."
        ) from None
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 8:
        raise InputError(f"{name} is not text. Save it as CSV, xlsx or JSON.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files carry a mark in the middle, and fixed-width exports pad with NUL.
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > 0.6 * len(odd) and even.count(0) < 0.1 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and odd.count(0) < 0.1 * len(odd):
        return "utf-16-be"
    return None


def _guess(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        pass
    # Western text has an accent here and there; other scripts come in runs.
    patched = data.decode("utf-8", _LONE_BYTE)
    if not re.search(r"[\x80-\u02ff\ufffd]{4}", patched):
        return patched
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[:200_000].splitlines() if not line.isascii())
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return patched if best is None else data.decode(best.encoding, "replace")
