"""The encoding that makes a file's bytes text."""

import codecs
import re
import unicodedata
from itertools import pairwise

from derive.base.errors import InputError, listing
from derive.base.remedies import option
from nonortho.files.file_bytes import Source

_SAMPLE = 2**13
_STRETCH = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed. Unpack it, or pipe its text to `-`.",
    (b"PAR1", b"ARROW1"): "is a Parquet or Arrow file. Open it with Polars or PyArrow, and pass the frame.",
    (b"%PDF", b"{\\rtf", b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "is a document. Save its table as CSV.",
}
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman")
# The codes of the characters in everyday use, in each page that has two bytes for one.
_COMMON_CODES = {
    "cp932": (0x889F, 0x9872),
    "cp949": (0xB0A1, 0xC8FE),
    "cp950": (0xA440, 0xC67E),
    "gbk": (0xB0A1, 0xD7F9),
}
_CODE_PAGES = (*_LATIN_PAGES, "cp1251", "cp1253", "cp1255", "cp1256", "cp874", *_COMMON_CODES, "koi8-r", "cp866")
_BY_FREQUENCY = (
    "оеаинтсрлвкмдпуяыгзбьчйхжшюцщэіфъёїє",
    "αοτιενρσκηπμυλςίόάέδγήωχθύφώβξζψ",
    "יוהלארתבמשנםעדקחפסכגטצןזךףץ",
    "اليمونرتبةعدسفهكقأحجشطصىخإضزذثغئءظؤآ",
    "านรอกเงมยลวดทสตะปบคหแพขจชใไโศถณษซผญภธฟฐำฉฝฤ",
)
_THAI_MARKS = "\u0e31\u0e34\u0e35\u0e36\u0e37\u0e38\u0e39\u0e47\u0e48\u0e49\u0e4a\u0e4b\u0e4c"
_COMMON_SIGNS = _THAI_MARKS + "№\xa0°µ±×²³€£§©®–—‘’“”„«»…"


def encoding_of(source: Source, given: str | None) -> tuple[str, list[str]]:
    """The encoding, with a note where it is a guess."""
    for starts, problem in _OTHER_FORMATS.items():
        if source.start.startswith(starts):
            raise InputError(f"The file {source.name!r} {problem}")
    for mark, encoding in _MARKS:
        if source.start.startswith(mark):
            return encoding, []
    if given:
        return given, []
    even, odd = (source.start[start::2].count(0) for start in (0, 1))
    if max(even, odd) > len(source.start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le", []
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", source.start)) > 2 + len(source.start) / 50:
        raise InputError(f"The file {source.name!r} is not text. Save the data as CSV, TSV or xlsx.")
    sample = _not_utf8(source)
    if sample is None or _is_mostly_utf8(sample):
        return "utf-8", []
    encoding, *rivals = _code_pages(sample)
    word = next((word for word in re.split(rb"[\s,;\"]+", sample) if not word.isascii()), b"")
    readings: dict[str, str] = {}
    for page in (encoding, *rivals):
        readings.setdefault(word.decode(page, "replace")[:30], page)
    example, *others = readings
    choices = [f"{option('encoding', readings[other])} for {other!r}" for other in others[:3]]
    remedy = listing(choices or [option("encoding", "cp1252" if encoding == "cp1250" else "cp1250")], last="or")
    return encoding, [
        f"The file is not UTF-8, and was read as {encoding}. If {example!r} is misspelt, "
        f"name the encoding, as in {remedy}."
    ]


def _not_utf8(source: Source) -> bytes | None:
    """Some lines beyond ASCII, if the file is not UTF-8 throughout."""
    lines: dict[bytes, None] = {}
    with source.open() as stream:
        while chunk := stream.read(_STRETCH) + stream.readline(_STRETCH):
            try:
                codecs.utf_8_decode(chunk, "strict", len(chunk) < _STRETCH)
            except UnicodeDecodeError:
                lines |= dict.fromkeys(line for line in chunk.splitlines() if not line.isascii())
                sample = b"\n".join(lines)
                return sample if len(sample) < _SAMPLE else sample[:_SAMPLE].rpartition(b"\n")[0] or sample[:_SAMPLE]
            if not lines and not chunk.isascii():
                lines = dict.fromkeys(line for line in chunk.splitlines() if not line.isascii())
    return None


def _is_mostly_utf8(sample: bytes) -> bool:
    """A damaged or mixed file is better refused at its first bad line than read with each level spelt in two ways."""
    text = sample.decode(errors="replace")
    bad = text.count("\ufffd")
    return sum(not character.isascii() for character in text) > 2 * bad or bool(re.search("[a-z][à-ÿ][a-z]", text))


def _code_pages(sample: bytes) -> list[str]:
    """The likeliest first, and then those that make words as well as it does."""
    # Statistical detection goes astray on a few short labels, so it only chooses among readings that look like words.
    oddities = {}
    for page in _CODE_PAGES:
        try:
            oddities[page] = _oddities(sample.decode(page))
        except UnicodeDecodeError:
            continue
    if not oddities:
        return ["latin-1"]
    likely = [page for page, count in oddities.items() if count == min(oddities.values())]
    if likely[0] not in _LATIN_PAGES:
        return sorted(likely, key=lambda page: _surprise(sample.decode(page), page))
    if likely[0] == "cp1252" or len(likely) == 1:
        return likely
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=likely).best()
    return [best.encoding, *likely] if best else likely


def _surprise(text: str, page: str) -> float:
    """Roughly −log of the chance of these letters, in the language of their script."""
    total = 0.0
    for letter in text:
        if letter.isascii():
            continue
        if page in _COMMON_CODES:
            first, last = _COMMON_CODES[page]
            is_common = first <= int.from_bytes(letter.encode(page)) <= last
            # One character here takes the bytes of two letters. Syllables are fewer, and so likelier, than ideographs.
            total += 5 if "ぁ" <= letter <= "ヿ" else 15 if not is_common else 7 if page == "cp949" else 8
        else:
            rank = max(letters.find(letter.lower()) for letters in _BY_FREQUENCY)
            total += (2.3 + rank / 9 if rank >= 0 else 8) + letter.isupper()
    # These forms of a letter come only at the end of a word.
    return total + 8 * len(re.findall(r"[ςךםןףץةى]\w|\b[ьыъ]|σ\b", text))


def _oddities(text: str) -> int:
    """Stray signs, runs of accents, and changes of case or of alphabet within a word."""
    count = len(re.findall("[À-ɏ]{3}|\\b[À-ɏ]{2}\\b|[^\\W\\d][²³][^\\W\\d]|[｡-ﾟ]", text))
    count += sum(not (character.isascii() or character.isalpha() or character in _COMMON_SIGNS) for character in text)
    for before, after in pairwise(text):
        if before.isalpha() and after.isalpha() and not (before + after).isascii() and "µ" not in before + after:
            count += (before.islower() and after.isupper()) or _alphabet(before) != _alphabet(after)
    return count


def _alphabet(letter: str) -> str:
    name = unicodedata.name(letter, "").partition(" ")[0]
    return "CJK" if name.startswith(("HIRAGANA", "KATAKANA")) else name
