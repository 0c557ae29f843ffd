"""The report's first page on A4, laid out with Matplotlib. Lengths are in inches."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate, takewhile
from pathlib import Path
from typing import NamedTuple

from matplotlib import font_manager, rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from ..._viz.style import WIDTH
from ..blocks import Kind, Picture, Text

_PAPER = (8.27, 11.69)
_LEFT, _TOP, _BOTTOM = (_PAPER[0] - WIDTH) / 2, 0.4, 0.5
_LEADING = 1.33 / 72  # inches per point of type
_INDENT = 0.1
_MAX_PAGES = 2
_JOINED = ("heading", "text")  # they stay on the page of the picture that follows
# Matplotlib's own font lacks Chinese, Japanese and Korean.
_FALLBACKS = (
    "Noto Sans CJK JP",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Malgun Gothic",
)


class _Type(NamedTuple):
    size: float
    space_before: float
    weight: str = "normal"
    color: str = "#222222"


_TYPES = {
    "title": _Type(15, 0, "bold"),
    "heading": _Type(10.5, 0.12, "bold"),
    "text": _Type(8.5, 0.03),
    "note": _Type(9, 0.03),
    "small": _Type(7, 0.03, color="#555555"),
    "warning": _Type(8, 0.04),
    "banner": _Type(8.5, 0.04, "bold", "#A32A2A"),
}


class _Row(NamedTuple):
    """A line of text or a picture."""

    height: float
    content: Text | Picture
    keeps_next: bool  # on the same page


def write_pdf(
    path: Path,
    blocks: Sequence[Text | Picture],
    extras: Sequence[Sequence[Text | Picture]],
    more_pages: int = 0,
) -> None:
    """Write ``blocks``, and as many ``extras`` as fit on two pages.

    Where the blocks need ``more_pages`` and yet more, their last pictures are left
    out. Text never is.
    """
    with warnings.catch_warnings():
        # A missing letter is drawn as a box; the page has it.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        rows = [row for block in blocks for row in _rows(block)]
        pictures = [x for x in rows if isinstance(x.content, Picture)]
        while len(_paginate(rows)) > _MAX_PAGES + more_pages and len(pictures) > 1:
            last = pictures.pop()
            note = next(_rows(Text("small", "A picture is left to the full report.")))
            rows, extras = [note if row is last else row for row in rows], []
        for extra in extras:
            more = [*rows, *(row for block in extra for row in _rows(block))]
            if len(_paginate(more)) > _MAX_PAGES:
                break
            rows = more
        pages = _paginate(rows)
        texts = [x for x in blocks if isinstance(x, Text)]
        banners = [x.text.partition(":")[0] + "." for x in texts if x.kind == "banner"]
        metadata = dict.fromkeys(("Creator", "Producer", "CreationDate"))
        with rc_context({"pdf.fonttype": 42}), PdfPages(path, metadata=metadata) as pdf:
            for number, page in enumerate(pages, 1):
                footer = f"For research use only. Page {number} of {len(pages)}."
                footer += f" Other pictures are in the full report. {' '.join(banners)}"
                pdf.savefig(_draw(page, footer))


def _rows(block: Text | Picture) -> Iterator[_Row]:
    if isinstance(block, Picture):
        height = WIDTH * block.image.height / block.image.width
        yield _Row(height + 0.06, block, bool(block.caption))
        yield from _rows(Text("small", block.caption))
        return
    kind, look = block.kind, _TYPES[block.kind]
    width = 72 * (WIDTH - _INDENT * (kind == "warning"))
    text = block.text + f" See “{block.link}”." * bool(block.link)
    lines = [x for part in text.splitlines() for x in _wrap(part, kind, width)]
    for k, line in enumerate(lines):
        height = look.size * _LEADING + look.space_before * (k == 0)
        is_first_of_some = k == 0 and len(lines) > 1
        yield _Row(height, Text(kind, line), kind in _JOINED or is_first_of_some)


def _wrap(text: str, kind: Kind, width: float) -> Iterator[str]:
    """Break text at spaces, and a word that is longer than a line anywhere."""
    text = "".join(x if x.isprintable() or x == "\xa0" else " " for x in text).strip()
    while text:
        edges = accumulate(_advance(letter, kind) for letter in text)
        end = max(len(list(takewhile(lambda edge: edge <= width, edges))), 1)
        if end < len(text) and (space := text.rfind(" ", 1, end + 1)) > 0:
            end = space
        yield text[:end]
        text = text[end:].lstrip()


@cache
def _advance(letter: str, kind: Kind) -> float:
    """Return the room that a letter takes, in points."""
    measure = text_to_path.get_text_width_height_descent
    among, without = (measure(x, _font(kind), False)[0] for x in (f"|{letter}|", "||"))
    return among - without


@cache
def _font(kind: Kind) -> FontProperties:
    installed = font_manager.get_font_names()
    family = ["DejaVu Sans", *(x for x in _FALLBACKS if x in installed)]
    return FontProperties(
        family=family, size=_TYPES[kind].size, weight=_TYPES[kind].weight
    )


def _paginate(rows: Sequence[_Row]) -> list[list[_Row]]:
    pages: list[list[_Row]] = [[]]
    waiting: list[_Row] = []
    for row in rows:
        waiting.append(row)
        is_short = sum(x.height for x in waiting) < _PAPER[1] / 3
        if row.keeps_next and is_short and row is not rows[-1]:
            continue
        if sum(x.height for x in pages[-1] + waiting) > _PAPER[1] - _TOP - _BOTTOM:
            pages.append([])
        pages[-1] += waiting
        waiting = []
    return pages


def _draw(rows: Sequence[_Row], footer: str) -> Figure:
    figure, y = Figure(_PAPER), _PAPER[1] - _TOP
    page = figure.add_axes((0, 0, 1, 1), xlim=(0, _PAPER[0]), ylim=(0, _PAPER[1]))
    page.set_axis_off()

    def write(block: Text, x: float, y: float) -> None:
        font, color = _font(block.kind), _TYPES[block.kind].color
        page.text(x, y, block.text, font=font, color=color, parse_math=False)

    for height, content, _ in rows:
        y -= height
        if isinstance(content, Picture):
            box = _LEFT, _LEFT + WIDTH, y, y + height - 0.06
            page.imshow(content.image, extent=box, interpolation="none", aspect="auto")
        elif content.kind == "warning":
            top = y + _TYPES["warning"].size * _LEADING
            page.plot([_LEFT, _LEFT], [y, top], color="#E69F00")
            write(content, _LEFT + _INDENT, y + 0.04)
        else:
            write(content, _LEFT, y + 0.04)
    write(Text("small", footer), _LEFT, 0.35)
    return figure
