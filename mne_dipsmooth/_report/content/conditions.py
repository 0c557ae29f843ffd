"""The report's comparison of several results."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from ..._result import SmoothedDipoles
from ..._viz.brain.foci import plot_conditions
from ..blocks import Picture, Text, picture
from . import words
from .sections import Sections

_MAX_CONDITIONS = 6


def check_conditions(
    results: Mapping[str, SmoothedDipoles], any_number: bool = False
) -> None:
    """Refuse results that cannot share a page's pictures."""
    if not (any_number or 1 <= len(results) <= _MAX_CONDITIONS) or not all(
        isinstance(x, SmoothedDipoles) for x in results.values()
    ):
        raise ValueError(
            f"A dict must hold from 1 to {_MAX_CONDITIONS} results of smooth_dipoles()."
        )
    first, *others = (x._record.grid.positions for x in results.values())
    if any(
        x.shape != first.shape or not np.allclose(x, first, atol=1e-5) for x in others
    ):
        raise ValueError(
            "The results have different source points. Smooth all conditions on one "
            "source space and coregistration; for several people, use to_mni()."
        )


def comparison(sections: Sections) -> Iterator[Text | Picture]:
    """Set the results side by side, and compare their largest sources in pairs."""
    columns = {x.label: x.listed for x in sections.findings}
    figure = plot_conditions(sections.brain, columns, sections.radiological)
    yield Text("heading", "The conditions side by side")
    yield picture("Conditions side by side", figure)
    for one, other in combinations([x for x in sections.findings if x.listed], 2):
        a, b = one.name(0), other.name(0)
        apart = one.result.distance_probability(0, 0, other=other.result)
        earlier = one.result.order_probability(0, 0, other=other.result)
        later = other.result.order_probability(0, 0, other=one.result)
        yield Text(
            "text",
            f"The largest sources of {one.label} and {other.label} peak over 10 mm "
            f"apart with probability {words.chance(apart)}. Source {a} starts over "
            f"4 ms before {b} with {words.chance(earlier)}, and after it with "
            f"{words.chance(later)}.",
        )
    yield Text("small", "This takes all conditions to be of one person.")
