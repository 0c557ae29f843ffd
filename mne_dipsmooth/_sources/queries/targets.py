"""How near each source is to regions and contacts. Distances are in m."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..record import Record
from .probabilities import onset_mass, peak_map

if TYPE_CHECKING:
    from pandas import DataFrame

NEAR = 0.01
FAR = 0.02  # a depth contact sees little beyond this
_N_NEAREST = 3
_LEVELS = (0.5, 0.05, 0.95)
_DISTANCES = ["distance", "distance_low", "distance_high"]
# A source point stands for its cell, which a small region may cover only in part.
_IN_CELL = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) / 3


def region_table(record: Record, regions: dict[str, np.ndarray]) -> "DataFrame":
    """Return a row for each map and region, whose voxels are in surface RAS (mm)."""
    rows = []
    for name, voxels in regions.items():
        tree = KDTree(voxels / 1e3)
        size = np.median(tree.query(tree.data[:: 1 + tree.n // 50], [2])[0])
        size = size if np.isfinite(size) else 0.001
        for source, event, places, mass in _maps(record):
            # To the voxels' faces, so that all of a voxel is inside.
            gaps = np.abs(places - tree.data[tree.query(places)[1]]) - size / 2
            distances = np.linalg.norm(np.maximum(gaps, 0), axis=1)
            shares = mass[distances == 0].sum(), mass[distances <= NEAR].sum()
            rows.append([source, event, name, *shares, *_quantiles(distances, mass)])
    return _frame(rows, ["region", "inside", "within_10mm", *_DISTANCES])


def contact_table(record: Record, contacts: dict[str, np.ndarray]) -> "DataFrame":
    """Return a row for each map and each of its three nearest contacts."""
    rows, names = [], list(contacts)
    for source, event, places, mass in _maps(record) if contacts else ():
        distances = cdist(np.array(list(contacts.values())) / 1e3, places)
        far = mass[distances.min(0) > FAR].sum()
        for k in np.argsort(distances @ mass, kind="stable")[:_N_NEAREST]:
            rows.append([source, event, names[k], *_quantiles(distances[k], mass), far])
    return _frame(rows, ["contact", *_DISTANCES, "far_from_all"])


def _maps(record: Record) -> Iterator[tuple[int | None, str, np.ndarray, np.ndarray]]:
    """Yield where whichever source is first starts, then each one's onset and peak."""
    maps: list[tuple[int | None, str, np.ndarray]] = []
    if record.brain_sources:
        maps.append((None, "onset", onset_mass(record, record.brain_sources)))
    for k, source in enumerate(record.sources):
        if not source.summary.artefact:
            maps.append((k, "onset", onset_mass(record, [source])))
            maps.append((k, "peak", peak_map(record, source)))
    grid = record.grid
    for number, event, mass in maps:
        points = np.flatnonzero(mass > 1e-4 * mass.max())
        sides = np.cbrt(grid.volumes[points])[:, None, None]
        places = grid.mri_positions[points, None] + sides * _IN_CELL
        shares = mass[points].repeat(len(_IN_CELL))
        yield number, event, places.reshape(-1, 3), shares / shares.sum()


def _quantiles(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.quantile(values, _LEVELS, weights=mass, method="inverted_cdf")


def _frame(rows: list[list], columns: list[str]) -> "DataFrame":
    from pandas import DataFrame

    table = DataFrame(rows, columns=["source", "event", *columns])
    return table.astype({"source": "Int64"})
