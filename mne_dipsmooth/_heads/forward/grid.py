"""The source points of a forward solution, as plain arrays."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy.spatial import KDTree

from .model import noted_weights

_CORTEX_THICKNESS = 3e-3  # m
_LONE_POINT_SPACING = 5e-3  # m, when there is no neighbour to measure
_SPACING_POINTS = 200
_ESTIMATE_CLASSES = {"surface": "SourceEstimate", "mixed": "MixedSourceEstimate"}


@dataclass(frozen=True)
class SourceGrid:
    """Where dipoles may be. Holds nothing that names a person."""

    kind: str  # surface, volume, discrete or mixed
    vertices: list[np.ndarray]  # of each source space, in the order of positions
    positions: np.ndarray  # (n_points, 3) m, head frame
    spacing: float  # m, typical distance between neighbouring points
    volumes: np.ndarray  # (n_points,) m³ that each point stands for
    mri_head_t: np.ndarray  # (4, 4) from surface RAS to the head frame, m
    weights: np.ndarray | None = None  # (n_points,) the forward's own prior, if uneven
    areas: np.ndarray | None = None  # (n_points,) m² of cortex, with extent=True

    @property
    def mri_positions(self) -> np.ndarray:
        """The positions in surface RAS, in m."""
        return self.to_mri(self.positions)

    def to_mri(self, positions: np.ndarray) -> np.ndarray:
        """Carry positions from the head frame to surface RAS, in m."""
        return mne.transforms.apply_trans(np.linalg.inv(self.mri_head_t), positions)

    def make_estimate(
        self, data: np.ndarray, tmin: float, tstep: float
    ) -> "mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate":
        """Wrap ``data`` (n_points, n_times) as this grid's kind of estimate."""
        name = _ESTIMATE_CLASSES.get(self.kind, "VolSourceEstimate")
        return getattr(mne, name)(data, [v.copy() for v in self.vertices], tmin, tstep)


def is_coregistered(grid: SourceGrid) -> bool:
    """Tell whether the forward solution was made with a head-to-MRI transform."""
    return not np.allclose(grid.mri_head_t, np.eye(4), rtol=0, atol=1e-7)


def make_grid(fwd: mne.Forward) -> SourceGrid:
    positions = np.array(fwd["source_rr"], float)
    spaces = list(fwd["src"])
    counts = [len(space["vertno"]) for space in spaces]
    on_surface = np.repeat([space["type"] == "surf" for space in spaces], counts)
    spacings, volumes = np.empty((2, len(positions)))
    for mask, n_dimensions in [(on_surface, 2), (~on_surface, 3)]:
        if mask.any():
            spacing = _spacing(positions[mask], n_dimensions)
            depth = _CORTEX_THICKNESS if n_dimensions == 2 else spacing
            spacings[mask], volumes[mask] = spacing, spacing**2 * depth
    weights = noted_weights(fwd)
    return SourceGrid(
        kind=fwd["src"].kind,
        vertices=[np.array(space["vertno"], int) for space in spaces],
        positions=positions,
        spacing=float(np.median(spacings)),
        volumes=volumes,
        mri_head_t=np.array(fwd["mri_head_t"]["trans"], float),
        weights=weights if np.ptp(weights) else None,
    )


def _spacing(positions: np.ndarray, n_dimensions: int) -> float:
    """Return the typical distance between neighbours."""
    tree = KDTree(positions, 128, balanced_tree=False, compact_nodes=False)
    probes = positions[:: max(1, len(positions) // _SPACING_POINTS)]
    # On an irregular mesh the very nearest point is untypically near.
    n_neighbours = 4 if n_dimensions == 2 else 1
    distances = tree.query(probes, k=n_neighbours + 1)[0][:, 1:]
    distances = distances[np.isfinite(distances) & (distances > 0)]
    return float(np.median(distances)) if distances.size else _LONE_POINT_SPACING
