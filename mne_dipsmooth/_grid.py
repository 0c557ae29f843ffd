"""The source points of a forward solution, as plain arrays."""

from dataclasses import dataclass

import mne
import numpy as np

_ESTIMATE_CLASSES = {
    "surface": "SourceEstimate",
    "volume": "VolSourceEstimate",
    "discrete": "VolSourceEstimate",
    "mixed": "MixedSourceEstimate",
}


@dataclass(frozen=True)
class SourceGrid:
    """Where dipoles may be. Holds nothing that names a person."""

    kind: str  # surface, volume, discrete or mixed
    vertices: list[np.ndarray]  # of each source space, in the order of positions
    positions: np.ndarray  # (n_points, 3) m, head frame
    spacing: float  # m, typical distance between neighbouring points
    volumes: np.ndarray  # (n_points,) m³ that each point stands for
    mri_head_t: np.ndarray  # (4, 4) from surface RAS to the head frame, m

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
        estimate_class = getattr(mne, _ESTIMATE_CLASSES[self.kind])
        return estimate_class(data, [v.copy() for v in self.vertices], tmin, tstep)
