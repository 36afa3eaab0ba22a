"""A file of text as lines of cells: its encoding, its comments, its delimiter and its vectors."""

import codecs
import csv
import gzip
import re
from pathlib import Path
from typing import NamedTuple

from xdmd.errors import InputError, warn
from xdmd.io.formats import GZIP
from xdmd.io.readers.tables.cells import JOINT, NUMBER, plain

#: Not a spreadsheet's #N/A or #DIV/0!.
COMMENT = re.compile(r"^ *(#+(?![Nn]/[Aa]|\w+[/0]*[!?])|%+|//|!)")
#: Or an instruction to the plotting program, as GROMACS writes them.
_BLANK = re.compile(r'[\s",;|\u00a0]*|@( |TYPE).*')
_COMPONENT = r"[-+]?(?:[\d.]+(?:[eE][-+]?\d+)?|nan|inf)"
_VECTOR = re.compile(rf"[(\[] *({_COMPONENT}(?:(?: *[,;] *| +){_COMPONENT})+) *[)\]]")
#: The most lines that a cell in quotes may span.
_SPAN = 20
#: So many lines tell the delimiter and the columns; of long ones, so many characters.
_SAMPLE, _SAMPLE_SIZE = 24, 100_000


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


def _wrong_encoding(path: Path, cause: str) -> str:
    return f"{path} is not in the encoding UTF-8 ({cause}); save it as UTF-8"


def read_text(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith(GZIP):
        raw = gzip.decompress(raw)
    marks = {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    }
    encoding = next((name for name, mark in marks.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    if encoding == "utf-8" and b"\0" in raw:
        raise ValueError("it is not text")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise
        line = raw.count(b"\n", 0, error.start) + 1
        text = raw.decode("cp1252", errors="replace")
        # Western languages have their accents one or two at a time.
        if "\ufffd" in text or re.search(rb"[\x80-\xff]{3}", raw):
            shown = text.split("\n")[line - 1].strip()
            warn(_wrong_encoding(path, f"line {line} is read as {shown!r:.60}"))
    if "\0" in text:
        raise ValueError("it is not text")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def lines_of(text: str) -> list[Line]:
    """The lines that hold something. A cell in quotes may continue on the next ones."""
    texts, lines = text.split("\n"), []
    for n, line in enumerate(texts):
        if line[-1:].isdigit() and line[0] not in "#%/! " and '"' not in line:  # most are so
            lines.append(Line(n + 1, line, False))
            continue
        is_comment = bool(COMMENT.match(line))
        if line.count('"') % 2 and not is_comment and re.search(r'(^|[,;\t|])"[^"]*$', line):
            later = range(n + 1, min(n + _SPAN, len(texts)))
            if end := next((m for m in later if texts[m].count('"') % 2), None):
                line = " ".join(texts[n : end + 1])
                texts[n + 1 : end + 1] = [""] * (end - n)
        if not _BLANK.fullmatch(line):
            lines.append(Line(n + 1, line, is_comment))
    return lines


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text.strip(" \t"))
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell beyond csv's limit: the line has another delimiter
        return [text]


def sample_of(lines: list[Line]) -> list[Line]:
    """Lines from the last third, where no header reaches."""
    rows = [line for line in lines if not line.is_comment]
    rows = [line for line in rows[:: 1 + len(rows) // 200] if re.search(r"\d", line.text)]
    # A number amid words is more likely in a note than in a row.
    celled = [line for line in rows if re.search(r'(^|[,;\t|"]) *[-+.]?\d', line.text)]
    rows = celled if 2 * len(celled) > len(rows) else rows
    rows = rows[-max(1, len(rows) // 3, min(4, len(rows) // 2)) :]
    size = sum(len(line.text) for line in rows)
    return rows[:: 1 + max(len(rows) // _SAMPLE, min(size // _SAMPLE_SIZE, len(rows) // 4))]


def with_vectors_joined(lines: list[Line]) -> list[Line]:
    """`lines` with each vector in brackets as one cell, if most of the later ones have any."""
    sample = sample_of(lines)
    if 2 * sum(bool(_VECTOR.search(line.text)) for line in sample) <= len(sample):
        return lines

    def joined(line: Line) -> Line:
        text, count = _VECTOR.subn(lambda match: re.sub("[ ,;]+", JOINT, match[1]), line.text)
        if line.is_comment or not count:
            return line
        closed = text.count("(") == text.count(")")
        return line._replace(text=re.sub(r"[()\[\]]", " ", text) if closed else text)

    return [joined(line) for line in lines]


def with_plain_spaces(lines: list[Line]) -> list[Line]:
    """`lines` that spaces delimit. A no-break space is one, unless it groups thousands."""

    def spaced(text: str) -> str:
        grouped = r"(?<![\d.,])\d{1,3}([\u00a0\u202f]\d{3})+(?!\d)"
        return plain(re.sub(grouped, lambda match: re.sub(r"\D", "", match[0]), text))

    return [
        line if line.text.isascii() else line._replace(text=spaced(line.text)) for line in lines
    ]


def delimiter_of(lines: list[Line]) -> str:
    """The first that cuts most of the later lines into cells of one number at most."""
    sample = [plain(line.text) for line in sample_of(lines)]
    rows = [line.text.strip() for line in lines[:100] if not line.is_comment]
    one_name = len(rows) > 1 and "," not in rows[0] and len(rows[0].split()) == 1
    if one_name and all(re.fullmatch(r"-?\d+(,\d+)?", row) for row in rows[1:]):
        return ";"  # one column, with decimal commas

    def is_several(cell: str) -> bool:
        words = cell.split()
        several = len(words) > 1 and all(re.fullmatch(NUMBER, w.split(JOINT)[0]) for w in words[:9])
        return several and not re.fullmatch(NUMBER, cell.strip())

    cutting = {}
    for delimiter in "\t;|, ":
        cut = [cells for text in sample if len(cells := split(text, delimiter)) > 1]
        if 2 * len(cut) > len(sample):
            cutting[delimiter] = 2 * sum(any(map(is_several, cells)) for cells in cut) <= len(cut)
            if cutting[delimiter]:
                break
    return max(cutting, key=cutting.__getitem__, default=";")


def refuse_markup(text: str, title: str) -> None:
    if re.match(r"(?i)\s*<(!doctype|html|\?xml)", text):
        raise InputError(f"{title} is a web page or XML, not a table; download the table itself")
    if text.startswith("version https://git-lfs"):
        raise InputError(f"{title} is a pointer of Git LFS, not a table; run: git lfs pull")
