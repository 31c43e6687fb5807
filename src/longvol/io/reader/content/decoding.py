"""Turn text in any encoding into UTF-8, and refuse what is not a table of text."""

import codecs
import re

from longvol.errors import InputError
from longvol.io.reader.content.code_pages import CODE_PAGES, likeliest
from longvol.io.reader.messages import quoted
from longvol.io.reader.vocabulary import familiarity

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PROBE = 1 << 16
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_PAGE = re.compile(rb"\s*<(!doctype|!--|\?xml|(html|head|body|meta|table|div)[\s>])", re.I)
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{]|\[[-\d\s.,]*\]\s*$)')


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text as UTF-8, and the encoding that it was in."""
    encoding = encoding or marked_encoding(content)
    if encoding is None:
        _refuse_other_formats(content)
        if content.isascii() or _decodes(content, "utf-8"):
            return content.replace(b"\0", b" "), "utf-8"
        encoding = _guess(content)
        text = content.decode(encoding, errors="replace")
    else:
        try:
            # The mark settles the encoding, so a stray byte spoils only its own cell.
            text = content.decode(encoding, "replace" if encoding == "utf-8-sig" else "strict")
        except UnicodeError:
            raise InputError(
                f"It is not valid {quoted(encoding)} text. Give its encoding with --encoding "
                "(encoding=)."
            ) from None
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"There is no encoding {quoted(encoding)}. Try utf-8, cp1252 or gbk."
            ) from None
    content = text.lstrip("\ufeff").encode(errors="replace")
    _refuse_other_formats(content)
    return content.replace(b"\0", b" "), encoding


def marked_encoding(content: bytes) -> str | None:
    """The encoding that the start of a text shows for certain, as by a byte-order mark."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = content[:4000:2], content[1:4000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 20:
            return encoding
    return None


def _refuse_other_formats(content: bytes) -> None:
    head = content[:_PROBE]
    if not head.strip() and not content.strip():
        raise InputError("It is empty. Download or export it again.")
    if _PAGE.match(head):
        raise InputError(
            "It is a web page or XML, not a table of prices. Download the data itself, or open "
            "it in a spreadsheet and save it as CSV."
        )
    if _JSON.match(head):
        raise InputError("It is JSON, not a table. Export the prices as CSV.")
    if head.startswith(b"%PDF") or len(_CONTROL.findall(head)) > 1 + len(head) / 25:
        raise InputError(
            "It is a binary file of a kind that cannot be read. Export the prices as CSV, xlsx "
            "or Parquet."
        )


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess(content: bytes) -> str:
    """Words that we know are better evidence than letter statistics, as there is so little text."""
    beyond_ascii = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, beyond_ascii.start() if beyond_ascii else 0) + 1
    lines = content[start : start + _PROBE].splitlines()
    whole = lines[:-1] if lines[1:] and start + _PROBE < len(content) else lines
    sample = b"\n".join([line for line in whole if not line.isascii()][:50])
    possible = [page for page in CODE_PAGES if _decodes(sample, page)]

    def known(page: str) -> int:
        found = re.findall(r"[^\W\d_]+", sample.decode(page, errors="replace"))
        # Any two or three bytes spell a short word under some page.
        telling = (w for w in found if not w.isascii() and (len(w) > 3 or max(w) > "\u3000"))
        return familiarity(" ".join(telling))

    counts = {page: known(page) for page in (*possible, "utf-8")}
    best = [page for page, count in counts.items() if count == max(counts.values())]
    return "utf-8" if best == ["utf-8"] and counts["utf-8"] else likeliest(sample, best)
