"""Decode a text file however it was saved."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


SAMPLE = 4000  # bytes of the lines that are not ASCII, from which the code page is told
# What a table of readings is likely to say. One such word outweighs the looks of the letters.
_KNOWN = re.compile(
    "[µμ][AVm]|°[CK]|℃|[栅漏源衬][极压底]|电[压流]|温度|器件|样品|ゲート|ドレイン|電[圧流]|試料"
    r"|(?i:\bток|напряж|затвор|сток|температ|образ)|(?<=[(\[, ])(?:(?:мк|[мнп])[АВм]|[АВ](?=[)\]]))"
)
KNOWN_WORTH = 8
_RUSSIAN_WORD = re.compile(r"(?<![^\W\d_])(?=\w*[аеиоуыэюяАЕИОУЫЭЮЯ])[А-яЁё][а-яё]+(?![^\W\d_])")


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or a code page of Windows, with every line ending as a line feed."""
    return decoded(data)[0]


def decoded(data: bytes) -> tuple[str, str]:
    """The same, and the name of the encoding."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            encoding = _code_page(data)
            text = data.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), encoding or "utf-8"


def _code_page(data: bytes) -> str:
    """The same bytes often pass in each, so the one whose text looks most like words is taken."""
    sample = b""
    for line in data[: 1 << 22].splitlines():
        if not line.isascii() and len(sample := sample + line[:SAMPLE] + b"\n") > SAMPLE:
            break

    def score(encoding: str) -> float:
        text = sample.decode(encoding, errors="replace")
        known = len(_KNOWN.findall(text)) - text.count("\N{REPLACEMENT CHARACTER}")
        return KNOWN_WORTH * known + _likely_bytes(text, encoding)

    return max(("cp1252", "cp1251", "gbk", "cp932"), key=score)


def _likely_bytes(text: str, encoding: str) -> float:
    """How many of the bytes beyond ASCII make ordinary text in that code page."""
    if encoding == "cp1252":  # accents and symbols stand alone, or two in a word
        alone = r"(?<![^\0-\x7f])(?:[^\0-\x7f]|(?<=[a-z])[à-ÿß]{2})(?![^\0-\x7f])"
        return sum(map(len, re.findall(alone, text))) + 0.5
    if encoding == "cp1251":
        return sum(map(len, _RUSSIAN_WORD.findall(text)))
    # Punctuation, Greek, kana and the commoner half of the characters, by their first byte.
    rows = (
        {*range(0xA1, 0xA4), 0xA6, *range(0xB0, 0xD8)} if encoding == "gbk" else range(0x81, 0x99)
    )
    pairs = (letter.encode(encoding, errors="ignore") for letter in text)
    least = 0xA1 if encoding == "gbk" else 0
    glued = len(re.findall(r"[A-Za-z][\u4e00-\u9fff][a-z]", text))  # an accent and the next letter
    return 1.9 * (sum(len(p) == 2 and p[0] in rows and p[1] >= least for p in pairs) - glued)
