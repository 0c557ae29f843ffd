"""Pieces of HTML. Every text passes through ``escape`` here, and nowhere else."""

from collections.abc import Iterable, Sequence
from html import escape

_SHORT = 22  # characters
STYLE = """
#content { max-width: 66rem; }
#filter-by-tags-dropdown-menu, .accordion-button .badge { display: none; }
.accordion-body .accordion-body { padding: 0.75rem 0.5rem; }
.dipsmooth-table { width: auto; font-size: 0.9rem; }
.dipsmooth-table th, .dipsmooth-table td { padding: 0.2rem 1rem 0.2rem 0.3rem; }
.dipsmooth-table .short { white-space: nowrap; }
.dipsmooth-table tbody th { font-weight: normal; color: #555; }
.figure-img { max-height: 58rem; }
.figure-caption { text-align: left !important; max-width: 48rem; margin: 0.5rem auto; }
@media print {
  #toc, .fixed-bottom { display: none; }
  #top-bar { position: static; }
  #content { margin: 0; width: 100%; }
  figure, table { break-inside: avoid; }
}
"""


def paragraph(text: str) -> str:
    """Return running text."""
    return f"<p>{escape(text)}</p>"


def small_print(text: str) -> str:
    """Return an explanation that stands back."""
    return f'<p class="small text-muted">{escape(text)}</p>'


def box(heading: str, texts: Iterable[str], kind: str) -> str:
    """Return a list that stands out, in one of Bootstrap's colours; or nothing."""
    items = "".join(f"<li>{escape(text)}</li>" for text in dict.fromkeys(texts))
    return items and (
        f'<div class="alert alert-{kind} py-2"><strong>{escape(heading)}</strong>'
        f'<ul class="mb-0">{items}</ul></div>'
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table whose first cell in each row names that row."""
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in header)
    body = "".join(
        f"<tr>{_cell('th', name)}{''.join(_cell('td', x) for x in cells)}</tr>"
        for name, *cells in rows
    )
    return (
        '<div class="table-responsive"><table class="table table-sm dipsmooth-table">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def _cell(tag: str, text: str) -> str:
    """Keep a short cell, such as a number with its unit, on one line."""
    kind = "short" if len(text) <= _SHORT else "long"
    return f'<{tag} class="{kind}">{escape(text)}</{tag}>'
