"""From a prepared head and recording to the arrays that an engine takes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._model.constants import DEFAULTS, Constants
from .._model.head_error import max_model_error, typical_position_error
from .._model.likelihood import signal_power, weigh_steps
from .._model.noise import (
    Noise,
    average_steps,
    measure_noise,
    noise_from_lowpass,
    step_width,
)
from .._model.prior import DipolePrior, prior_per_step
from .._model.problem import Problem
from .head import Head
from .leadfield import transformed
from .recording import Recording


@dataclass(frozen=True)
class Prepared:
    """A problem, and what is needed to carry its answer back to the samples."""

    problem: Problem
    edges: np.ndarray  # (n_steps + 1,) the first sample of each step
    samples: np.ndarray  # (n_times, n_directions) in units of one step's noise
    steps: np.ndarray  # their means; problem.data is noise.filter(steps)
    noise: Noise
    position_error: float  # m per axis; a shift that no fit can reveal

    @cached_property
    def variance(self) -> np.ndarray:
        """Variance of each of ``steps``: noise, model error and what was learnt."""
        learnt = self.problem.likelihood
        expected = replace(learnt, min_variance=0.0, min_pooled_variance=0.0)
        error = learnt.model_error**2 * signal_power(self.steps)
        return (1 + error) * learnt.pooled_variance / expected.pooled_variance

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
    constants: Constants = DEFAULTS,
) -> Prepared:
    """Scale data and gains to unit noise, and weigh each step.

    An error that is None is chosen from the kind of head and the grid.
    """
    samples = recording.white @ head.basis
    baseline = None if recording.baseline is None else recording.baseline @ head.basis
    width = (
        step_width(samples, baseline, recording.sfreq, constants)
        if merge_samples
        else 1
    )
    edges = np.linspace(0, len(samples), len(samples) // width + 1).round().astype(int)
    step = width / recording.sfreq
    if not merge_samples:  # its moments keep their prior, which a filter would change
        constants = replace(constants, max_memory=0.0)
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
    samples = samples @ noise.whitener
    steps = average_steps(samples, edges)
    data = noise.filter(steps)
    gain, gain_norm = _whiten_gain(head, noise.whitener, n_threads)
    if position_error is None:
        is_eeg = set(head.info.get_channel_types()) == {"eeg"}
        position_error = typical_position_error(head.model, is_eeg, constants)
    min_error = None
    if model_error is None:
        fixed, min_error = head.leadfield.n_components == 1, constants.model_errors[0]
        model_error = max_model_error(head.model, head.grid.spacing, fixed, constants)
    likelihood = replace(
        weigh_steps(data, noise, step, model_error, constants),
        weights=None if white_noise and model_error == 0 else noise.weights,
        n_trials=1 if recording.residuals is None else round(recording.nave),
        min_model_error=min_error,
    )
    problem = Problem(
        data=data,
        gain=gain,
        gain_norm=gain_norm * np.sqrt(recording.nave),
        positions=head.grid.positions,
        spacing=head.grid.spacing,
        location_prior=location_prior(head, prior),
        step=step,
        likelihood=likelihood,
        prior=prior_per_step(prior, step),
        max_dipoles=max_dipoles,
        constants=constants,
    )
    return Prepared(problem, edges, samples, steps, noise, position_error)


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
