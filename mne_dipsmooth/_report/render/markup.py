"""The report as one HTML page. Every text passes through ``escape`` here."""

import json
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from io import BytesIO

from PIL import Image

from ..._viz.style import WIDTH
from ..blocks import DPI, Block, Fold, Picture, Table, Text, Viewer

_SHORT = 22  # characters
_TAGS = {"title": "h1", "heading": "h2"}
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'"
)


def page(title: str, blocks: Iterable[Block]) -> str:
    """Return a page that refers to no other file."""
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.css", "viewer.js")
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main>{_write(blocks)}</main><script>{script}</script></body></html>\n"
    )


def _write(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_block, blocks))


def _block(block: Block) -> str:
    match block:
        case Text(kind, text):
            tag = _TAGS.get(kind, "p")
            return f'<{tag} class="{kind}">{escape(text)}</{tag}>'
        case Picture(name, image, caption):
            width = min(image.width / DPI / WIDTH, 1)
            return (
                f'<figure><img alt="{escape(name)}" style="width: {width:.0%}" '
                f'src="{_embed(image, "png")}">'
                f"<figcaption>{escape(caption)}</figcaption></figure>"
            )
        case Table():
            return _table(block)
        case Viewer(image, layout):
            return (
                f'<div class="viewer" data-layout="{escape(json.dumps(layout))}">'
                f'<img hidden alt="" src="{_embed(image, "jpeg")}"></div>'
            )
        case Fold(title, blocks):
            summary = f"<summary>{escape(title)}</summary>"
            return f"<details>{summary}{_write(blocks)}</details>"


def _embed(image: Image.Image, kind: str) -> str:
    image.save(buffer := BytesIO(), kind, quality=88, compress_level=1)
    return f"data:image/{kind};base64,{b64encode(buffer.getvalue()).decode()}"


def _table(table: Table) -> str:
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in table.header)
    body = "".join(
        f"<tr>{_cell('th', name)}{''.join(_cell('td', x) for x in cells)}</tr>"
        for name, *cells in table.rows
    )
    return (
        f'<div class="table"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _cell(tag: str, text: str) -> str:
    """Keep a short cell, such as a number with its unit, on one line."""
    kind = "short" if len(text) <= _SHORT else "long"
    return f'<{tag} class="{kind}">{escape(text)}</{tag}>'
