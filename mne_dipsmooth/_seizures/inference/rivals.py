"""What a rhythm's field is: a dipole's, both hemispheres', the eyes' or a channel's."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from ..._model.evidence import Topography, evidence, log_sum
from ..._model.geometry import depths
from ..._model.head_error import HeadError
from ..constants import DEFAULTS
from .smoother import Rhythm

_MIRROR = np.array([-1, 1, 1], np.float32)
_SHARES = dict(zip(("dipole", "pair", "eyes", "channel"), DEFAULTS.priors, strict=True))
_MAX_PAIRS = 600
_MODE_WIDTH = 0.04  # m
_RIDGE = 0.03


@dataclass(frozen=True)
class Fields:
    """All that may give a field, in the directions of the data."""

    gain: np.ndarray  # (n_points, 3, n_directions) float32, unit norm per point
    positions: np.ndarray  # (n_points, 3) m, head frame
    prior: np.ndarray  # (n_points,) sums to 1
    generic: np.ndarray  # (n_directions, n_directions) covariance of all the brain
    error: HeadError
    eyes: np.ndarray  # (n, n_directions) whose mixtures the eyes give; may be empty
    channels: np.ndarray  # (n, n_directions) of a fault in each electrode or sensor

    @cached_property
    def centred(self) -> np.ndarray:
        """The positions, from the middle of the brain."""
        return self.positions - (self.positions.min(0) + self.positions.max(0)) / 2

    @cached_property
    def families(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The gains of each explanation, and their prior."""
        # A deep rhythm seldom reaches the sensors.
        depth = depths(self.positions, self.positions)
        shallow = self.prior * np.exp(-depth / DEFAULTS.seen_depth)
        # The two dipoles of a pair are mirrored, and act much alike.
        left = np.flatnonzero((self.centred[:, 0] < -0.02) & (self.prior > 0))
        left = left[:: len(left) // _MAX_PAIRS + 1]
        right = KDTree(self.centred).query(self.centred[left] * _MIRROR)[1]
        one, other = self.gain[left], _MIRROR[:, None] * self.gain[right]
        pairs = np.concatenate([one + other, 0.2 * (one - other)], 1) / 2
        eyes = np.asarray(np.linalg.qr(self.eyes, mode="r"))  # the same, in fewer rows
        channels = self.channels / np.linalg.norm(self.channels, axis=1, keepdims=True)
        return {
            "dipole": (self.gain, shallow / shallow.sum()),
            "pair": (pairs, self.prior[left] / self.prior[left].sum()),
            "eyes": (eyes[None] / np.linalg.norm(eyes), np.ones(1)),
            "channel": (channels[:, None], np.full(len(channels), 1 / len(channels))),
        }

    @cached_property
    def sloreta(self) -> tuple[np.ndarray, np.ndarray]:
        """The minimum norm inverse at each point, and what standardises its power."""
        d = len(self.generic)
        ridge = _RIDGE * np.trace(self.generic) / d * np.eye(d)
        inverse = self.gain @ np.linalg.inv(self.generic + ridge)
        return inverse, np.maximum((inverse * self.gain).sum((1, 2)), 1e-30)


class Verdict(NamedTuple):
    """One topography, weighed against each explanation."""

    odds: dict[str, float]  # the probability of dipole, pair, eyes and channel
    map: np.ndarray  # (n_points,) given that it is a dipole
    position: np.ndarray  # m; the map's mean around its mode
    scatter: float  # m; the map's root mean square distance from that
    fit: float  # the share of the field that the likeliest dipole explains
    field: np.ndarray  # (n_directions,) unit; the estimate under the best explanation

    @property
    def of_brain(self) -> float:
        """The probability that it is neither the eyes' nor one channel's."""
        return min(self.odds["dipole"] + self.odds.get("pair", 0), 1)


def weigh(seen: Rhythm, fields: Fields) -> Verdict:
    """Compare the explanations of a rhythm's field."""
    wrong = fields.error.covariance(seen.field[None])
    whitener = Topography(seen.field, seen.covariance + wrong).whitener()
    logs = {}
    for name, (gains, prior) in fields.families.items():
        if gains.size:
            white = gains.astype(np.float32, copy=False) @ whitener.astype(np.float32)
            logs[name] = evidence(seen.field @ whitener, white, DEFAULTS.dof)
            logs[name] += np.log(prior * _SHARES[name] + 1e-300)
    odds = dict(zip(logs, softmax([log_sum(x) for x in logs.values()]), strict=True))
    best = max(odds, key=odds.__getitem__)
    gain = fields.families[best][0][logs[best].argmax()]
    signal = gain.T @ gain + wrong
    field = signal @ np.linalg.solve(signal + seen.covariance, seen.field)
    mass, point = softmax(logs["dipole"]), logs["dipole"].argmax()
    gaps = np.linalg.norm(fields.positions - fields.positions[point], axis=1)
    position = np.average(fields.positions, 0, mass * (gaps < _MODE_WIDTH))
    fitted = np.linalg.pinv(fields.gain[point], 1e-4) @ fields.gain[point] @ seen.field
    scatter = np.sqrt(mass @ np.sum((fields.positions - position) ** 2, axis=1))
    field /= np.linalg.norm(field)
    return Verdict(odds, mass, position, scatter, fitted @ fitted, field)
