"""From a prepared head and recording to the arrays that an engine takes."""

from dataclasses import dataclass, replace

import numpy as np

from .._model.constants import DEFAULTS, Constants
from .._model.head_error import max_model_error, typical_position_error
from .._model.noise import (
    Noise,
    average_steps,
    noise_from_baseline,
    noise_from_lowpass,
    step_width,
    weigh_steps,
)
from .._model.prior import DipolePrior, prior_per_step
from .._model.problem import Problem
from .head import Head
from .recording import Recording


@dataclass(frozen=True)
class Prepared:
    """A problem, and what is needed to carry its answer back to the samples."""

    problem: Problem
    edges: np.ndarray  # (n_steps + 1,) the first sample of each step
    samples: np.ndarray  # (n_times, n_directions) like problem.data
    noise: Noise
    position_error: float  # m per axis; a shift that no fit can reveal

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
    noise = None
    if baseline is not None:
        noise = noise_from_baseline(
            baseline,
            head.energy,
            width,
            step,
            even=recording.is_held_out,
            constants=constants,
        )
    if noise is None:
        lowpass = np.inf if white_noise else recording.lowpass
        noise = noise_from_lowpass(
            len(head.energy), width, recording.sfreq, lowpass, constants
        )
    samples = samples / noise.sd
    data = average_steps(samples, edges)
    gain, gain_norm = _rescale_gain(head, noise.sd)
    if position_error is None:
        is_eeg = set(head.info.get_channel_types()) == {"eeg"}
        position_error = typical_position_error(head.model, is_eeg, constants)
    min_error = None
    if model_error is None:
        fixed, min_error = head.leadfield.n_components == 1, constants.model_errors[0]
        model_error = max_model_error(head.model, head.grid.spacing, fixed, constants)
    likelihood = weigh_steps(data, head.energy, noise, step, model_error, constants)
    problem = Problem(
        data=data,
        gain=gain,
        gain_norm=gain_norm * np.sqrt(recording.nave),
        positions=head.grid.positions,
        spacing=head.grid.spacing,
        location_prior=location_prior(head, prior),
        step=step,
        likelihood=replace(likelihood, min_model_error=min_error),
        prior=prior_per_step(prior, step),
        max_dipoles=max_dipoles,
        constants=constants,
    )
    return Prepared(problem, edges, samples, noise, position_error)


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


def _rescale_gain(head: Head, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide the gains by ``sd``, keeping unit norm per point."""
    if np.ptp(sd) == 0:
        return head.gain, head.gain_norm / sd[0]
    gain = head.gain * (sd.min() / sd).astype(np.float32)
    flat = gain.reshape(len(gain), -1)
    norms = np.sqrt(np.vecdot(flat, flat))
    flat /= np.where(norms > 0, norms, 1)[:, None]
    return gain, head.gain_norm * norms / sd.min()
