"""What depends only on the sensors, the head and the noise covariance."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._heads.forward.grid import SourceGrid, make_grid
from .._heads.forward.model import HeadModel
from .._heads.sensors.layout import take_placed_electrodes
from .._model.constants import DEFAULTS, Constants
from .._model.head_error import HeadError
from .._model.linalg import solve
from .._utils.diagnostic import Diagnostic
from .._utils.mne_objects import check_types, sensor_types
from .channels import projection_vectors, select_channels, used_info
from .checks import check_compensation, check_forward, check_sensors
from .constants import INPUTS
from .leadfield import Leadfield, compress
from .whitening import Rank, make_whitener

_PROJECTOR_LEAK = 1e-3


@dataclass(frozen=True)
class Head:
    """A whitened, compressed leadfield, reusable for many recordings."""

    info: mne.Info  # the used channels in their order, with every projector
    grid: SourceGrid
    point_weights: np.ndarray  # (n_points,) the forward's own prior on the position
    model: str  # one of HEAD_MODELS
    whitener: np.ndarray  # (rank, n_channels), for nave = 1
    has_rough_covariance: bool  # a diagonal one, or one of too short a stretch
    projector: np.ndarray  # (n_channels, n_channels): projectors and EEG reference
    basis: np.ndarray  # (rank, n_directions) orthonormal; where the leadfield lies
    energy: np.ndarray  # (n_directions,) each one's share of the gain, decreasing
    # A moment q at point p gives gain_norm[p] * q @ gain[p], for nave = 1.
    gain: np.ndarray  # (n_points, 3, n_directions) float32, unit norm per point
    gain_norm: np.ndarray  # (n_points,); 0, like its gain, at an unusable point
    diagnostics: tuple[Diagnostic, ...]
    leadfield: Leadfield  # refers to the forward solution's own matrix
    constants: Constants = DEFAULTS

    def suits(self, info: mne.Info) -> bool:
        """Tell whether data lack none of the channels, and none of the patterns."""
        names = self.info.ch_names
        removed = projection_vectors(info["projs"], names)
        leak = np.linalg.norm(removed @ self.projector, axis=1).max(initial=0)
        return bool(leak < _PROJECTOR_LEAK and set(info["bads"]).isdisjoint(names))

    @property
    def inward(self) -> np.ndarray:
        """The matrix (n_channels, n_directions) from sensors to whitened directions."""
        return self.whitener.T @ self.basis

    def fields(self, points: np.ndarray) -> np.ndarray:
        """Return the projected sensor fields per A·m, (len(points), 3, n_channels)."""
        points = np.asarray(points, int)
        fields = self.leadfield.fields(points)
        fields[self.gain_norm[points] == 0] = 0
        flat = fields.reshape(-1, len(self.projector))
        return (flat @ self.projector.T).reshape(fields.shape)

    @cached_property
    def unit_error(self) -> HeadError:
        """An error of size 1 that is white over the sensors, in the directions."""
        c, inward, usable = self.constants, self.inward, np.flatnonzero(self.gain_norm)
        points = usable[:: -(-len(usable) // INPUTS.error_points)]
        fields = self.fields(points) / self.gain_norm[points, None, None]
        fields = fields.reshape(-1, len(inward))
        white = fields @ inward
        gram = white.T @ white
        gram += 1e-9 * np.trace(gram) * np.eye(len(gram))
        outward = solve(gram, white.T @ fields)
        types, powers, patterns, rough = sensor_types(self.info), [], [], []
        levels = np.einsum("pc,pc->c", fields, fields)
        for kind in np.unique(types):
            own = types == kind
            powers.append(outward[:, own] @ outward[:, own].T / own.sum())
            smooth = fields @ (inward * own[:, None])
            share = c.smooth_error if kind == "eeg" else c.meg_smooth_error
            rough.append(inward[own].T @ inward[own])
            patterns.append(
                rough[-1] + share / levels[own].mean() * (smooth.T @ smooth)
            )
        return HeadError(1.0, np.array(powers), np.array(patterns), np.array(rough))


def prepare_head(
    info: mne.Info,
    fwd: mne.Forward,
    cov: mne.Covariance,
    *,
    rank: Rank = None,
    n_threads: int = 1,
    constants: Constants = DEFAULTS,
) -> Head:
    """Pick the common good channels, then whiten and compress their leadfield."""
    check_types(info=info, fwd=fwd, cov=cov)
    check_forward(fwd)
    picks, diagnostics = select_channels(info, fwd, cov)
    used = take_placed_electrodes(used_info(info, picks, cov), fwd["info"])
    diagnostics += check_sensors(info, fwd["info"], used.ch_names, "forward solution")
    diagnostics += check_compensation(info, used.ch_names)
    whitener, projector, more = make_whitener(used, cov, rank, constants)
    leadfield = Leadfield.from_forward(fwd, used.ch_names)
    basis, energy, gain, gain_norm = compress(
        leadfield, whitener, constants.max_directions, n_threads
    )
    grid, model = make_grid(fwd), HeadModel.of(fwd)
    return Head(
        info=used,
        grid=grid,
        point_weights=model.weights,
        model=model.kind,
        whitener=whitener,
        has_rough_covariance=cov.data.ndim == 1
        or any(x.code == "few_covariance_samples" for x in more),
        projector=projector,
        basis=basis,
        energy=energy,
        gain=gain,
        gain_norm=gain_norm,
        diagnostics=(*diagnostics, *more, *_unusable_points(gain_norm)),
        leadfield=leadfield,
        constants=constants,
    )


def _unusable_points(gain_norm: np.ndarray) -> list[Diagnostic]:
    if gain_norm.all():
        return []
    message = (
        f"Left out {np.sum(gain_norm == 0)} of {len(gain_norm)} source points whose "
        "field is zero or not finite, as at the centre of a sphere. No source can "
        "be found there."
    )
    return [Diagnostic("unusable_points", message)]
