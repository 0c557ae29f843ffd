"""From a prepared head and recording to the arrays that an engine takes."""

from dataclasses import dataclass, replace
from math import hypot

import numpy as np

from .._engines.problem import Problem
from .._prior import DipolePrior, prior_per_step
from .head import Head
from .noise import (
    Noise,
    average_steps,
    noise_from_baseline,
    noise_from_lowpass,
    weigh_steps,
)
from .recording import Recording

_STEP = 0.004  # s; the grid smoother takes places and counts as constant this long
_FEWEST_STEPS = 16
_MODEL_ERRORS = {"individual": 0.02, "sphere": 0.05, "template": 0.055}
_MOST_MODEL_ERROR = 0.06  # more would hide even the second of two equal sources
_GRID_ERROR = 4.0  # per m of spacing beyond _FINE_SPACING
_FINE_SPACING = 0.005
# By how much each kind of head moves a fit, in m per axis, at its own model error.
_SHIFTS = {"individual": 0.0015, "sphere": 0.0055, "template": 0.007}
_SHIFT_IN_EEG = 1.6  # times as much, as conductivities matter more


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
) -> Prepared:
    """Scale data and gains to unit noise, and weigh each step.

    ``model_error=None`` chooses it from the kind of head and the grid.
    """
    samples = recording.white @ head.basis
    baseline = None if recording.baseline is None else recording.baseline @ head.basis
    width = _step_width(samples, baseline, recording.sfreq) if merge_samples else 1
    edges = np.linspace(0, len(samples), len(samples) // width + 1).round().astype(int)
    step = width / recording.sfreq
    noise = None
    if baseline is not None:
        noise = noise_from_baseline(
            baseline, head.energy, width, step, even=recording.is_held_out
        )
    if noise is None:
        lowpass = np.inf if white_noise else recording.lowpass
        noise = noise_from_lowpass(len(head.energy), width, recording.sfreq, lowpass)
    samples = samples / noise.sd
    data = average_steps(samples, edges)
    gain, gain_norm = _rescale_gain(head, noise.sd)
    shift = _SHIFTS[head.model]
    if set(head.info.get_channel_types()) == {"eeg"}:
        shift *= _SHIFT_IN_EEG
    least_error = _MODEL_ERRORS["individual"] if model_error is None else None
    if model_error is None:
        model_error = hypot(_MODEL_ERRORS[head.model], _grid_error(head))
        model_error = min(model_error, _MOST_MODEL_ERROR)
    else:
        shift *= model_error / _MODEL_ERRORS[head.model]
    likelihood = weigh_steps(data, head.energy, noise, step, model_error)
    problem = Problem(
        data=data,
        gain=gain,
        gain_norm=gain_norm * np.sqrt(recording.nave),
        positions=head.grid.positions,
        spacing=head.grid.spacing,
        location_prior=location_prior(head, prior),
        step=step,
        likelihood=replace(likelihood, least_model_error=least_error),
        prior=prior_per_step(prior, step),
        max_dipoles=max_dipoles,
    )
    return Prepared(problem, edges, samples, noise, shift)


def location_prior(head: Head, prior: DipolePrior) -> np.ndarray:
    """Return each point's prior probability; 0 where it gives no field."""
    weights = (head.gain_norm > 0).astype(float)
    if prior.location is not None:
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


def _grid_error(head: Head) -> float:
    """Return the model error that comes of sources lying between the points."""
    spacing = head.grid.spacing
    if head.leadfield.n_components == 1:  # a neighbour also faces another way
        return 2 * _GRID_ERROR * spacing
    return _GRID_ERROR * np.sqrt(max(spacing**2 - _FINE_SPACING**2, 0))


def _step_width(samples: np.ndarray, baseline: np.ndarray | None, sfreq: float) -> int:
    """Choose how many samples make a step: about 4 ms, less for a faster signal."""
    width = max(min(int(sfreq * _STEP + 0.25), len(samples) // _FEWEST_STEPS), 1)
    if width == 1:
        return 1
    direction = np.linalg.eigh(samples.T @ samples)[1][:, -1]
    course = samples @ direction
    noise = 1.0 if baseline is None else float(np.mean((baseline @ direction) ** 2))
    noise *= (1 + np.sqrt(samples.shape[1] / len(samples))) ** 2  # at its loudest
    while width > 1:
        steps = course[: len(course) // width * width].reshape(-1, width)
        if steps.var(1).mean() - noise < 0.2 * np.mean(course**2):
            break
        width //= 2
    return width


def _rescale_gain(head: Head, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide the gains by ``sd``, keeping unit norm per point."""
    if np.ptp(sd) == 0:
        return head.gain, head.gain_norm / sd[0]
    gain = head.gain * (sd.min() / sd).astype(np.float32)
    flat = gain.reshape(len(gain), -1)
    norms = np.sqrt(np.vecdot(flat, flat))
    flat /= np.where(norms > 0, norms, 1)[:, None]
    return gain, head.gain_norm * norms / sd.min()
