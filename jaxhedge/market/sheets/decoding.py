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
    lines = [line for line in data[:200_000].splitlines() if not line.isascii()]
    patched = data.decode("utf-8", _LONE_BYTE)
    # A few words are too little for statistics, but only the right code page makes known words of them.
    top = b"\n".join(lines[:30])
    known = {codec: _known_words(top.decode(codec, "replace")) for codec in _CODE_PAGES}
    if known[codec := max(known, key=known.__getitem__)] > _known_words(top.decode("utf-8", _LONE_BYTE)):
        return data.decode(codec, "replace")
    # Western text has an accent here and there; other scripts come in runs.
    if not re.search(r"[\x80-\u02ff\ufffd]{4}", patched):
        return patched
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES).best()
    return patched if best is None else data.decode(best.encoding, "replace")


def _known_words(text: str) -> int:
    # Spec files are decoded here too, and need none of these.
    from jaxhedge.market.cells.symbols import kind_of
    from jaxhedge.market.sheets.chain_vocabulary import chain_meaning
    from jaxhedge.market.sheets.history_vocabulary import history_meaning

    cells = {cell for cell in re.split(r'[,;|\t\n"]', text[:20_000]) if not cell.isascii()}
    return sum(bool(chain_meaning(cell) or history_meaning(cell) or kind_of(cell) >= 0) for cell in cells)
