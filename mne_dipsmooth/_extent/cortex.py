"""The cortex of a forward solution, and the geodesic discs on it."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from .._heads.forward.model import HeadModel
from .._inputs.head import Head
from .._utils.messages import advice, option
from .constants import EXTENT

# m². The first stands for a single point, and the others are evenly spaced in log.
AREAS = np.r_[0, 1e-4 * 2 ** (np.arange(9) / 1.6)]
_MAX_SPACING, _MAX_POINTS = 0.009, 25_000
_CHUNK = 256  # centres at a time, to bound the memory


@dataclass(frozen=True)
class Cortex:
    """Each point stands for its cell: the part of the full surface nearest to it."""

    areas: np.ndarray  # (n_points,) m²; 0 off the cortex
    moments: np.ndarray  # (n_points, 3) m², the cell's normals times their areas
    discs: list[csr_array]  # for each of AREAS: (centre, point), chance to be inside
    blur: csr_array  # (n_points, n_points); blur @ blur.T correlates the deviations


def prepare_cortex(fwd: mne.Forward, head: Head) -> Cortex:
    """Measure the cortex of ``fwd``, refusing one that is not the person's own."""
    _check_cortex(fwd, head)
    n_points, start = len(head.gain), 0
    areas, moments, pairs = np.zeros(n_points), np.zeros((n_points, 3)), []
    for space in fwd["src"][:2]:
        corners = space["rr"][space["tris"]]
        sides = corners[:, 1:] - corners[:, :1]
        normals = np.cross(sides[:, 0], sides[:, 1]) / 6  # a third for each corner
        owners = find_cells(space)[space["tris"]]
        for owner in owners.T:
            at, own = start + owner[owner >= 0], normals[owner >= 0]
            np.add.at(moments, at, own)
            np.add.at(areas, at, np.linalg.norm(own, axis=1))
        edges = np.c_[owners.ravel(), np.roll(owners, 1, axis=1).ravel()]
        pairs.append(start + edges[(edges.min(1) >= 0) & (np.ptp(edges, axis=1) > 0)])
        start += len(space["vertno"])
    rows, columns = np.unique(np.concatenate(pairs), axis=0).T.astype(np.int32)
    positions = head.grid.positions
    lengths = np.linalg.norm(positions[rows] - positions[columns], axis=1)
    graph = csr_array((lengths, (rows, columns)), (n_points, n_points))
    return Cortex(areas, moments, *make_discs(graph, areas))


def find_cells(space: dict) -> np.ndarray:
    """Return each vertex's nearest used one, by index; -1 if none is near."""
    graph = mne.surface.mesh_dist(space["tris"], space["rr"])
    nearest = dijkstra(
        graph,
        indices=space["vertno"],
        return_predecessors=True,
        limit=EXTENT.cell_radius,
        min_only=True,
    )[2]
    return np.where(nearest >= 0, np.searchsorted(space["vertno"], nearest), -1)


def make_discs(
    graph: csr_array, areas: np.ndarray
) -> tuple[list[csr_array], csr_array]:
    """Return the ``discs`` and ``blur`` of a Cortex, from its neighbours' distances."""
    n_points = len(areas)
    parts = []
    for start in range(0, n_points, _CHUNK):
        centres = np.arange(start, min(start + _CHUNK, n_points))
        distances = dijkstra(graph, False, centres, limit=EXTENT.disc_radius)
        rows, columns = np.nonzero(np.isfinite(distances))
        order = np.argsort(rows + distances[rows, columns])  # distances are below 1
        rows, columns = rows[order], columns[order].astype(np.int32)
        before = np.cumsum(areas[columns]) - areas[columns]
        before -= before[np.searchsorted(rows, rows)]
        within = before + areas[columns] / 2
        values = [columns == centres[rows]]
        values += [1 / (1 + (within / area) ** EXTENT.edge) for area in AREAS[1:]]
        values += [np.exp(-((distances[rows, columns] / EXTENT.grain) ** 2))]
        parts.append([_sparse(x, rows, columns, distances.shape) for x in values])
    *discs, blur = (vstack(x, format="csr") for x in zip(*parts, strict=True))
    return discs, csr_array(blur / np.sqrt((blur**2).sum(1))[:, None])


def _sparse(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]
) -> csr_array:
    kept = values > EXTENT.min_inside
    return csr_array((values[kept].astype("f4"), (rows[kept], columns[kept])), shape)


def _check_cortex(fwd: mne.Forward, head: Head) -> None:
    spaces, name = fwd["src"][:2], option("extent", True)
    fix = "Use a forward solution on this person's FreeSurfer white surface." + advice(
        'make_subject_forward(..., space="surface") makes one.',
        command="With --subject and no --fwd, one is made.",
    )
    if [x["type"] for x in spaces] != ["surf"] * 2 or any(
        x.get("tris") is None for x in spaces
    ):
        raise ValueError(
            f"{name} needs both hemispheres' cortex, which the forward solution "
            f"lacks. {fix}"
        )
    is_fitted = "template folding" in HeadModel.of(fwd).approximations
    if head.model == "template" or is_fitted:
        raise ValueError(
            f"{name} reads the extent from the folds of the cortex, and those of a "
            f"template are not this person's. {fix}"
        )
    n_points = sum(len(x["vertno"]) for x in spaces)
    if head.grid.spacing > _MAX_SPACING or n_points > _MAX_POINTS:
        raise ValueError(
            f"{name} needs points at most {1e3 * _MAX_SPACING:.0f} mm apart, and at "
            f"most {_MAX_POINTS:,} on the cortex; got {n_points:,} that are "
            f"{1e3 * head.grid.spacing:.0f} mm apart. Use the spacing oct6, ico4 or "
            "ico5."
        )
