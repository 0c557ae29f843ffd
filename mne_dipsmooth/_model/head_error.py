"""What a wrong head does: it changes each field, and it moves each fit."""

from dataclasses import dataclass

import numpy as np

from .constants import Constants

HEAD_MODELS = ("individual", "sphere", "template", "fitted")


@dataclass(frozen=True)
class HeadError:
    """An error of a source's field, which is white over the sensors of each type."""

    size: float  # relative to the field's root mean square on that type
    powers: np.ndarray  # (n_types, d, d): a field a has the mean square aᵀ P a there
    patterns: np.ndarray  # (n_types, d, d): covariance of unit errors of those sensors
    rough: np.ndarray  # likewise, without their part that is smooth over the sensors

    @classmethod
    def white(cls, size: float, n_directions: int) -> "HeadError":
        """Return the error for sensors that are the directions themselves."""
        eye = np.eye(n_directions)[None]
        return cls(size, eye / n_directions, eye, eye)

    def whitened(self, size: float, whitener: np.ndarray) -> "HeadError":
        """Return one of another size, for fields times ``whitener``."""
        colour = np.linalg.inv(whitener)
        patterns, rough = (
            whitener.T @ x @ whitener for x in (self.patterns, self.rough)
        )
        return HeadError(size, colour @ self.powers @ colour.T, patterns, rough)

    def as_white(self, size: float) -> "HeadError":
        """Return an error of another size, that has no smooth part."""
        return HeadError(size, self.powers, self.rough, self.rough)

    def variances(self, fields: np.ndarray) -> np.ndarray:
        """Return the variance on each type's sensors, (n_types, n_fields)."""
        return self.size**2 * np.vecdot(fields @ self.powers, fields)

    def covariance(self, fields: np.ndarray) -> np.ndarray:
        """Return the covariance of the summed errors of ``fields`` (n, d)."""
        flat = self.patterns.reshape(len(self.patterns), -1)
        return (self.variances(fields).sum(1) @ flat).reshape(self.patterns.shape[1:])


def typical_model_error(head: str, constants: Constants) -> float:
    """Return the relative error of a field in this kind of head."""
    return constants.model_errors[HEAD_MODELS.index(head)]


def typical_position_error(head: str, is_eeg: bool, constants: Constants) -> float:
    """Return the shift that no fit can reveal, in m per axis."""
    shift = constants.position_errors[HEAD_MODELS.index(head)]
    return shift * (constants.eeg_position_factor if is_eeg else 1)
