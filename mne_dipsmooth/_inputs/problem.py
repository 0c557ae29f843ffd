"""From a prepared head and recording to the arrays that an engine takes."""

from dataclasses import dataclass, replace

import numpy as np

from .._model.head_error import typical_model_error, typical_position_error
from .._model.noise import average_steps, measure_noise, noise_from_lowpass, step_width
from .._model.prior import DipolePrior, prior_per_step
from .._model.problem import Problem
from .._utils.mne_objects import sensor_types
from .head import Head
from .leadfield import transformed
from .samples.recording import Recording


@dataclass(frozen=True)
class Prepared:
    """A problem, and what is needed to carry its answer back to the samples."""

    problem: Problem
    edges: np.ndarray  # (n_steps + 1,) the first sample of each step
    samples: np.ndarray  # (n_times, n_directions) in units of one step's noise
    position_error: float  # m per axis; a shift that no fit can reveal

    def without(self, errors: np.ndarray | None) -> "Prepared":
        """Take a field for each step out of the data."""
        if errors is None:
            return self
        return replace(
            self,
            problem=replace(self.problem, data=self.problem.data - errors),
            samples=self.samples - errors[self.step_of_sample],
        )

    @property
    def step_of_sample(self) -> np.ndarray:
        """The step that each sample is in."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))


def prepare_problem(
    head: Head,
    recording: Recording,
    *,
    prior: DipolePrior,
    max_dipoles: int,
    model_error: float | None,
    white_noise: bool,
    merge_samples: bool,
    position_error: float | None = None,
    n_threads: int = 1,
) -> Prepared:
    """Scale data and gains to unit noise, and weigh each step.

    An error that is None is chosen from the kind of head and the grid.
    """
    samples, constants = recording.white @ head.basis, head.constants
    baseline = None if recording.baseline is None else recording.baseline @ head.basis
    width = (
        step_width(samples, baseline, recording.sfreq, constants)
        if merge_samples
        else 1
    )
    edges = np.linspace(0, len(samples), len(samples) // width + 1).round().astype(int)
    step = width / recording.sfreq
    noise = None
    # Whatever is locked to the event, such as an earlier spike, is not in residuals.
    for quiet in (recording.residuals, recording.baseline):
        if noise is None and quiet is not None:
            stretches = quiet.reshape(-1, *quiet.shape[-2:]) @ head.basis
            noise = measure_noise(stretches, head.energy, width, step, constants)
    if noise is None:
        lowpass = np.inf if white_noise else recording.lowpass
        noise = noise_from_lowpass(
            head.energy, width, recording.sfreq, lowpass, constants
        )
    if not (white_noise and model_error == 0):
        noise = noise.raised_to(average_steps(samples, edges))
    noise = replace(noise, is_rough=head.has_rough_covariance and not noise.bands)
    samples = samples @ noise.whitener
    gain, gain_norm = _whiten_gain(head, noise.whitener, n_threads)
    is_eeg = set(sensor_types(head.info)) == {"eeg"}
    if position_error is None:
        position_error = typical_position_error(head.model, is_eeg, constants)
    if model_error is None:
        model_error = typical_model_error(head.model, constants)
    problem = Problem(
        data=average_steps(samples, edges),
        gain=gain,
        gain_norm=gain_norm * np.sqrt(recording.nave),
        positions=head.grid.positions,
        spacing=head.grid.spacing,
        location_prior=location_prior(head, prior),
        step=step,
        noise=noise,
        head_error=head.unit_error.whitened(model_error, noise.whitener),
        prior=prior_per_step(prior, step),
        max_dipoles=max_dipoles,
        is_eeg=is_eeg,
        constants=constants,
    )
    return Prepared(problem, edges, samples, position_error)


def location_prior(head: Head, prior: DipolePrior) -> np.ndarray:
    """Return each point's prior probability; 0 where it gives no field."""
    weights = (head.gain_norm > 0).astype(float)
    if prior.location is None:
        weights *= head.point_weights
    else:
        if len(prior.location) != len(weights):
            raise ValueError(
                f"prior.location has {len(prior.location)} weights, but the forward "
                f"solution has {len(weights)} source points. Give one for each row "
                'of fwd["source_rr"].'
            )
        weights *= np.array(prior.location) / max(prior.location)
        if not weights.any():
            raise ValueError(
                "prior.location puts all its weight on points that give no field. "
                "Give weight to other points."
            )
    return weights / weights.sum()


def _whiten_gain(
    head: Head, whitener: np.ndarray, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Multiply the gains by ``whitener``, keeping unit norm per point."""
    scale = np.abs(whitener).max()
    if np.array_equal(whitener, scale * np.eye(len(whitener))):
        return head.gain, head.gain_norm * scale
    gain, norms = transformed(head.gain, whitener / scale, n_threads)
    return gain, head.gain_norm * norms * scale
