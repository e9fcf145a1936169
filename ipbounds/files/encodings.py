"""Finding the encoding of a text file, in constant memory."""

import codecs
import re
from typing import BinaryIO, NamedTuple

from ipbounds.errors import InputError

_BLOCK = 1 << 20
_SAMPLE = 1 << 16
# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"{\\rtf": "a rich-text document",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950"),
)
_CONTROLS = bytes([*range(9), *range(14, 26), 28, 29, 30, 31])
_STRAY_BYTES = "ipbounds-stray-bytes"


class Encoding(NamedTuple):
    name: str
    errors: str = "strict"
    guessed: bool = False


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def detect_encoding(stream: BinaryIO, stated: str | None = None) -> Encoding:
    """The encoding of a seekable stream, which is left at its start. A byte-order mark outranks `stated`."""
    try:
        return _detect(stream, stated)
    finally:
        stream.seek(0)


def _detect(stream: BinaryIO, stated: str | None) -> Encoding:
    head = stream.read(4096)
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"this is {kind}, not plain text")
    if stated is not None:
        _check_name(stated)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if marked not in (None, "utf-8"):
        return Encoding(marked)
    if stated and not marked:
        return Encoding(stated)
    if wide := _wide_encoding(head):
        return Encoding(wide)
    if len(head) - len(head.translate(None, _CONTROLS)) > max(8, len(head) // 12):
        raise InputError("this is a binary file, not plain text")
    if _is_utf8(stream):
        return Encoding("utf-8")
    sample = _foreign_lines(stream)
    if marked or _is_mostly_utf8(sample):
        return Encoding("utf-8", _STRAY_BYTES, guessed=True)
    return Encoding(_code_page(sample), _STRAY_BYTES, guessed=True)


def _check_name(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {name!r}; usual ones are utf-8, utf-16, cp1252 and cp1251") from None


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark: digits, separators and line ends leave zeros in a fixed rhythm."""
    zeros = [head[start::4].count(0) / max(1, len(head[start::4])) for start in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if max(even, odd) > 0.3 and min(even, odd) < 0.1 * max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(stream: BinaryIO) -> bool:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := stream.read(_BLOCK):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _foreign_lines(stream: BinaryIO) -> bytes:
    """A sample of the lines that hold more than ASCII: the others say nothing about the code page."""
    stream.seek(0)
    sample = bytearray()
    while len(sample) < _SAMPLE and (line := stream.readline(_SAMPLE)):
        if not line.isascii():
            sample += line
    return bytes(sample)


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return sum(not letter.isascii() for letter in text) >= 3 * broken


def _code_page(sample: bytes) -> str:
    """The likeliest Windows code page. All agree on digits and ASCII, so a wrong guess can only garble text."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    in_latin_script = sum(map(len, runs)) < 1.5 * len(runs)
    western = sample.decode("cp1252", "replace")
    # Central European letters, read as cp1252, turn into symbols in the middle of words.
    if in_latin_script and not re.search(
        r"\ufffd|[^\W\d][\xa3\xa5\xaf\xb3\xb9\xbc\xbe\xbf][a-z]|[\xa3\xa5]\xf3", western
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    # Only the words with foreign letters count: a table's digits and codes would drown them.
    words = b" ".join(word for word in re.split(rb"[\x00-\x2f;]+", sample) if not word.isascii())
    pages = [page for page in _CODE_PAGES if _is_plausible(page, words)]
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _is_plausible(page: str, words: bytes) -> bool:
    """Chinese bytes are valid Korean too, but would be strewn with Chinese characters, which Korean seldom uses."""
    if page != "cp949":
        return True
    text = words.decode(page, "replace")
    return 20 * len(re.findall("[\u4e00-\u9fff\uf900-\ufaff]", text)) <= len(text)
