"""The leadfield of the used channels: read in place, whitened and compressed."""

from dataclasses import dataclass

import mne
import numpy as np

from .._utils.threads import thread_map
from .channels import rows_of
from .constants import INPUTS

_ROUNDING = 1e-6  # of the energy
_CHUNK_POINTS = 512  # so that a converted piece of the leadfield stays in the cache
_FEW_ROWS = 0.1
_ZERO_GAIN = 1e-6  # of the median gain: what rounding leaves at a sphere's centre


@dataclass(frozen=True)
class Leadfield:
    """A view of a forward solution's matrix, which is too large to copy."""

    matrix: np.ndarray  # (n_rows, n_points * n_components), as the forward holds it
    rows: np.ndarray  # (n_channels,) the row of each used channel
    axes: np.ndarray | None  # (n_points, n_components, 3) head frame; None for x, y, z

    @classmethod
    def from_forward(cls, fwd: mne.Forward, names: list[str]) -> "Leadfield":
        """Refer to the rows of ``fwd`` that belong to the named channels."""
        # fwd.ch_names is in another order than the rows when EEG precedes MEG.
        rows = np.array(rows_of(names, fwd["sol"]["row_names"]))
        matrix, n_points = fwd["sol"]["data"], len(fwd["source_rr"])
        axes = None
        if matrix.shape[1] == n_points or fwd["surf_ori"]:
            axes = np.array(fwd["source_nn"], float).reshape(n_points, -1, 3)
        return cls(matrix, rows, axes)

    @property
    def n_components(self) -> int:
        """The columns of each point: 1 if its orientation is fixed, else 3."""
        return 3 if self.axes is None else self.axes.shape[1]

    @property
    def n_points(self) -> int:
        """The number of source points."""
        return self.matrix.shape[1] // self.n_components

    def fields(self, points: np.ndarray, dtype: type = float) -> np.ndarray:
        """Return the fields of x, y and z moments, (len(points), 3, n_channels)."""
        columns = points[:, None] * self.n_components + np.arange(self.n_components)
        if self.matrix.flags.c_contiguous:  # or `take` would first copy it all
            picked = self.matrix.take(columns.ravel(), 1)
        else:
            picked = self.matrix[:, columns.ravel()]
        picked = picked[self.rows].T.astype(dtype, copy=False)
        shape = (len(points), self.n_components, len(self.rows))
        return self._to_head_frame(picked.reshape(shape), points)

    def sample(self, count: int) -> np.ndarray:
        """Return the fields of about ``count`` points, in single precision."""
        step = max(self.n_points // count, 1)
        with np.errstate(invalid="ignore"):  # at unusable points
            return self.fields(np.arange(0, self.n_points, step), np.float32)

    def filtered(self, filters: np.ndarray, n_threads: int = 1) -> np.ndarray:
        """Apply ``filters`` (n, n_channels): (n_points, 3, n), in single precision."""
        rows = self._rows_to_read()
        operator = np.zeros((len(self.matrix), len(filters)), np.float32)
        operator[self.rows] = filters.T
        operator = operator[rows]
        by_point = self.matrix.T.reshape(self.n_points, self.n_components, -1)
        out = np.empty((len(by_point), self.n_components, len(filters)), np.float32)

        def fill(start: int) -> None:
            chunk = slice(start, start + _CHUNK_POINTS)
            piece = by_point[chunk, :, rows].astype(np.float32, copy=False)
            product = out[chunk].reshape(-1, len(filters))
            with np.errstate(invalid="ignore", over="ignore"):  # at unusable points
                np.matmul(piece.reshape(-1, len(operator)), operator, out=product)

        with thread_map(n_threads) as threaded:
            list(threaded(fill, range(0, len(out), _CHUNK_POINTS)))
        return self._to_head_frame(out, np.arange(self.n_points))

    def _rows_to_read(self) -> np.ndarray | slice:
        """Return a slice if possible: weighting a few rows by 0 beats copying all."""
        first, stop = self.rows.min(), self.rows.max() + 1
        unused = np.setdiff1d(np.arange(first, stop), self.rows)
        if len(unused) < _FEW_ROWS * len(self.rows):
            if np.isfinite(self.matrix[unused]).all():
                return slice(first, stop)
        return np.sort(self.rows)

    def _to_head_frame(self, fields: np.ndarray, points: np.ndarray) -> np.ndarray:
        if self.axes is None:
            return fields
        return self.axes[points].transpose(0, 2, 1).astype(fields.dtype) @ fields


def compress(
    leadfield: Leadfield, whitener: np.ndarray, most: int, n_threads: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the ``basis``, ``energy``, ``gain`` and ``gain_norm`` of a Head.

    It keeps at most ``most`` directions.
    """
    scale = np.abs(whitener).max()  # keeps squares within single precision
    with np.errstate(invalid="ignore", over="ignore"):
        sample = leadfield.sample(INPUTS.basis_points).reshape(-1, whitener.shape[1])
        sample = sample @ (whitener.T / scale).astype(np.float32)
        _normalise(sample.reshape(-1, 3, len(whitener)))
        basis, energy = _leading_directions(sample)
        basis, energy = basis[:, :most].copy(), energy[:most]
        gain = leadfield.filtered(basis.T @ whitener / scale, n_threads)
        return basis, energy, gain, scale * _normalise(gain)


def transformed(
    gain: np.ndarray, matrix: np.ndarray, n_threads: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``gain @ matrix`` with unit norm per point, and the norms that it had."""
    out, norms = np.empty_like(gain), np.empty(len(gain), gain.dtype)
    matrix = matrix.astype(gain.dtype)

    def fill(start: int) -> None:
        chunk = slice(start, start + _CHUNK_POINTS)
        rows = out[chunk].reshape(-1, len(matrix))
        np.matmul(gain[chunk].reshape(rows.shape), matrix, out=rows)
        flat = rows.reshape(-1, gain[0].size)
        norms[chunk] = size = np.sqrt(np.vecdot(flat, flat))
        flat *= 1 / np.where(size > 0, size, 1)[:, None]

    with thread_map(n_threads) as threaded:
        list(threaded(fill, range(0, len(gain), _CHUNK_POINTS)))
    return out, norms


def _normalise(gain: np.ndarray) -> np.ndarray:
    """Scale each point to unit norm, or to zero if unusable, and return the norms."""
    flat = gain.reshape(len(gain), -1)
    norms = np.sqrt(np.vecdot(flat, flat))
    usable = np.isfinite(norms) & (norms > 0)
    if not usable.any():
        raise ValueError(
            "The forward solution is zero or not finite on the used channels. Check "
            "the sensor positions and the head model, and compute it again."
        )
    usable &= norms > _ZERO_GAIN * np.median(norms[usable])
    flat *= (1 / np.where(usable, norms, np.float32(1)))[:, None]
    flat[np.flatnonzero(~usable)] = 0
    return np.where(usable, norms, 0).astype(float)


def _leading_directions(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the directions that hold most of the rows' energy, and their shares."""
    values, directions = np.linalg.eigh((gains.T @ gains).astype(float))
    shares = values[::-1] / values.sum()
    n_kept = np.searchsorted(np.cumsum(shares), INPUTS.kept_energy) + 1
    # A few directions cost nothing, and in a small source space each one counts.
    n_kept = max(n_kept, np.sum(shares[: INPUTS.few_directions] > _ROUNDING))
    return directions[:, ::-1][:, :n_kept], shares[:n_kept]
