"""One self-contained HTML page for a result, or for groups of spikes."""

from .build import write_report

__all__ = ["write_report"]
