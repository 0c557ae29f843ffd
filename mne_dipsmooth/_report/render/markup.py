"""The report as one HTML page. Every text passes through ``escape`` here."""

import json
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from io import BytesIO
from urllib.parse import quote

from PIL import Image

from ..._viz.style import WIDTH
from ..blocks import DPI, Block, Fold, Picture, Review, Table, Text, Viewer

MAX_BYTES = 24_000_000  # of a page, so that it can be mailed
_SHORT = 22  # characters
_TAGS = {"title": "h1", "heading": "h2"}
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'"
)


def page(title: str, blocks: Sequence[Block]) -> str:
    """Return a page that refers to no other file."""
    style, *scripts = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.css", "page.js", "viewer.js", "review.js")
    )
    if len(body := _write(blocks, "png")) > MAX_BYTES / 2:  # leave room for signals
        body = _write(blocks, "webp")
    text = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main>{body}</main><script>{''.join(scripts)}</script>"
    )
    room, lines = MAX_BYTES - len(text.encode(errors="replace")), []
    for piece in _pieces(blocks):
        line = b64encode(piece).decode()
        if (room := room - len(line) - 1) < 0:
            break
        lines.append(line)
    signals = '<script id="signals" type="text/plain">' + "\n".join(lines)
    return f"{text}{signals}</script></body></html>\n"


def _pieces(blocks: Iterable[Block]) -> Iterator[bytes]:
    for block in blocks:
        if isinstance(block, Fold):
            yield from _pieces(block.blocks)
        elif isinstance(block, Review):
            yield from block.pieces


def _write(blocks: Iterable[Block], codec: str) -> str:
    return "\n".join(_block(block, codec) for block in blocks)


def _block(block: Block, codec: str) -> str:
    match block:
        case Text(kind, text, link):
            tag = _TAGS.get(kind, "p")
            name = f' id="{quote(text)}"' * (kind == "heading")
            link = link and f' See <a href="#{quote(link)}">{escape(link)}</a>.'
            return f'<{tag}{name} class="{kind}">{escape(text)}{link}</{tag}>'
        case Picture(name, image, caption, cuts):
            width = min(image.width / DPI / WIDTH, 1)
            return (
                f'<figure id="{quote(name)}" data-cuts="{list(cuts)}"><div>'
                f'<img alt="{escape(name)}" style="--width: {width:.2f}" '
                f'src="{_embed(image, codec)}"></div>'
                f"<figcaption>{escape(caption)}</figcaption></figure>"
            )
        case Review(layout):
            data = escape(json.dumps(layout, separators=(",", ":")), quote=False)
            return f'<div class="review" tabindex="0"><template>{data}</template></div>'
        case Table():
            return _table(block)
        case Viewer(image, layout):
            return (
                f'<div class="viewer" data-layout="{escape(json.dumps(layout))}">'
                f'<img hidden alt="" src="{_embed(image, "jpeg")}"></div>'
            )
        case Fold(title, blocks):
            inside = f"<summary>{escape(title)}</summary>{_write(blocks, codec)}"
            return f'<details id="{quote(title)}">{inside}</details>'


def _embed(image: Image.Image, kind: str) -> str:
    image.save(buffer := BytesIO(), kind, quality=88, compress_level=6)
    return f"data:image/{kind};base64,{b64encode(buffer.getvalue()).decode()}"


def _table(table: Table) -> str:
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in table.header)
    names = list(table.header) or [""] * max(map(len, table.rows), default=0)
    body = "".join(
        f"<tr>{''.join(map(_cell, ['th', *['td'] * len(row)], row, names))}</tr>"
        for row in table.rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(tag: str, text: str, column: str) -> str:
    """Keep a short cell, such as a number with its unit, on one line."""
    kind = "short" if len(text) <= _SHORT else "long"
    return (
        f'<{tag} class="{kind}" data-column="{escape(column)}">{escape(text)}</{tag}>'
    )
