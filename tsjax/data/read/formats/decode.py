"""From bytes in any encoding to UTF-8."""

import codecs
import re

from tsjax.data.read.limits import FORMATS
from tsjax.errors import UserError
from tsjax.wording import counted

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp850", "mac_roman"),
    *("cp932", "gb18030", "cp949", "big5"),
]
# What text in another code page looks like when it is taken for Windows-1252.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|\ufffd|[a-z][‚ƒ„†‡ˆ‰ŠŽŸ¹¿¼¾³”][a-z]")


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise UserError(f"Unknown --encoding {encoding!r}. Try utf-8 or cp1252.") from None
        except UnicodeDecodeError as error:
            if encoding:
                line = data.count(b"\n", 0, error.start) + 1
                raise UserError(
                    f"Line {line} is not valid {encoding}. Pass the right --encoding, or save the "
                    "file as UTF-8."
                ) from None
            text = _guess(data, notes)
        data = text.replace("\ufeff", "").encode()
    # DOS ends a file with Ctrl-Z, and a logger that lost power with zeros.
    data = data.rstrip(b"\x1a\x00")
    head = data[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50 + 2:
        raise UserError(f"This is not a text file. {FORMATS}")
    if b"\x00" in data:
        # Zeros pad cells in fixed-width exports, but removing one between digits would join them.
        data = re.sub(rb"(?<=[\d.])\x00+(?=[\d.])", b"?", data).replace(b"\x00", b"")
    return data


def _guess(data: bytes, notes: list[str]) -> str:
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    if broken < beyond_ascii / 10:
        notes.append(f"Replaced {counted(broken, 'broken character')} in otherwise valid UTF-8.")
        return text
    encoding = _code_page(data)
    notes.append(f"Not UTF-8: read as {encoding}. If names look wrong, pass --encoding.")
    return data.decode(encoding, errors="replace")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    # Digits say nothing about the language, and would drown the few words there are.
    words = [cell for cell in re.split(rb"[,;\t\r\n]", data[: 1 << 20]) if not cell.isascii()]
    sample = b" ".join(list(dict.fromkeys(words))[:500])
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
