"""Tables of text, as people and spreadsheets save them."""

import csv
import json
import re
import unicodedata

from bs4 import UnicodeDammit

Line = tuple[int, list[str]]  # its number in the file, and its cells


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text of a file in UTF-8, UTF-16, or else ``encoding`` or cp1252."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("It is a workbook. Save the sheet as CSV.")
    encodings = [json.detect_encoding(data), encoding or "cp1252"]
    text = UnicodeDammit(data, encodings).unicode_markup
    text = re.sub("[\ufeff\u200b]", "", text or "").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("It is not a text file. Save it as CSV, in UTF-8.")
    return unicodedata.normalize("NFKC", text)


def split_lines(text: str, delimiter: str) -> list[Line]:
    """Return the lines that hold something, without their empty last cells."""
    reader = csv.reader(
        text.splitlines(keepends=True), delimiter=delimiter, skipinitialspace=True
    )
    lines = []
    try:
        for row in reader:
            cells = [_clean(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if any(cell.strip("-=_:;,| ") for cell in cells):
                lines.append((reader.line_num, cells))
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} is not CSV: {error}.") from None
    return lines


def _clean(cell: str) -> str:
    """Undo the ways in which spreadsheets mark a cell as text."""
    cell = " ".join(cell.split())
    if quoted := re.fullmatch(r"=\"(.*)\"|'(.*)'|'([\d=+@\"-].*)", cell):
        return quoted[quoted.lastindex or 0]
    return cell
