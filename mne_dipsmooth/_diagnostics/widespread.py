"""A field from a wide area of both hemispheres, as another reading than a few dipoles.

One topography is weighed under a dipole, the listed sources together, a wide patch of
one hemisphere and a burst of the background. Against them stand a wide patch with its
mirror image, and currents all over the brain. On few electrodes a wide patch and a
deep dipole give nearly one field, so the size of the moment counts too.
"""

from dataclasses import replace

import mne
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

from .._model.evidence import Topography, log_density, scanner
from .._model.geometry import depths, midline, mirror_images
from .._model.problem import Problem
from .._sources.record import Record
from .._sources.topography import matched_filter
from .._utils.diagnostic import Diagnostic
from .._utils.mne_objects import make_evoked
from .constants import THRESHOLDS

_N_POINTS = 1500  # that are scanned, evenly spread


def widespread_probability(record: Record, problem: Problem, time: float) -> float:
    """Return the probability that the field at ``time`` has no focus."""
    c, error, dof = THRESHOLDS, problem.head_error, THRESHOLDS.wide_dof
    step = record.step_at(time)
    field, scale = _largest_wave(problem, step)
    if problem.is_plain or not field.any():
        return 0.0
    noise = np.eye(len(field))
    rough = replace(error, size=c.wide_error, patterns=error.rough)
    seen = Topography(field, noise + rough.covariance(field[None]))
    usable = np.flatnonzero(problem.location_prior)
    points = usable[:: 1 + len(usable) // _N_POINTS]
    gain = _sized(problem, field, problem.gain[points])
    weigh = scanner(seen, 1.0, dof)
    dipoles = weigh(gain)
    focal = [_log_mean(dipoles)]
    active = [
        x for x in record.sources if x.active[record.step_of_sample == step].any()
    ]
    if len(active) > 1:
        nearest = cdist(
            [x.summary.peak_position for x in active], problem.positions[points]
        )
        together = gain[nearest.argmin(1)].reshape(1, -1, len(field))
        focal.append(weigh(together)[0] - c.place_cost * len(active))
    flat = gain.reshape(-1, len(field))
    diffuse = [
        log_density(field, seen.covariance + flat.T @ flat / len(gain), dof)
        - c.everywhere_cost
    ]
    one_sided = []
    if problem.is_eeg:  # a wide patch is mostly radial, which MEG does not see
        for left, right in (_patches(problem, points, x) for x in c.patch_widths):
            both = np.stack([left + right, c.imbalance * (left - right)], 1)
            diffuse.append(_weigh_patches(problem, seen, both))
            sides = [_weigh_patches(problem, seen, x[:, None]) for x in (left, right)]
            one_sided.append(_log_mean(np.array(sides)))
    best = points[dipoles.argmax()]
    fields = problem.gain[best] * problem.gain_norm[best] @ seen.whitener()
    moment = np.linalg.lstsq(fields.T, field @ seen.whitener(), 0.1)[0] / scale
    wide = c.moment_exponent * np.log(
        max(float(np.linalg.norm(moment)), 1e-30) / c.wide_moment
    )
    declined = c.declined_cost * (not active)
    rivals = [x - declined for x in focal] + [x + wide for x in one_sided]
    size = (
        np.sqrt(np.max(field @ error.powers @ field / np.trace(error.powers, 0, 1, 2)))
        / scale
    )
    excess = max(np.log(size / problem.constants.burst_ceiling), 0)
    if not active:
        rivals.append(
            log_density(field, noise, dof)
            + c.burst_odds
            - problem.constants.ceiling_exponent * excess
        )
    return float(expit(logsumexp(diffuse) + wide - logsumexp(rivals)))


def _largest_wave(problem: Problem, step: int) -> tuple[np.ndarray, float]:
    """Return the field of the wave at a step, in units of its noise and of its peak."""
    lags = (np.arange(len(problem.data)) - step) * problem.step
    waves = (np.exp(-0.5 * (lags / x) ** 2) for x in THRESHOLDS.wave_widths)
    filters = (matched_filter(problem, wave) for wave in waves)
    fields = [(weights @ problem.filtered, scale) for weights, scale in filters]
    return max(fields, key=lambda x: x[0] @ x[0])


def _sized(problem: Problem, field: np.ndarray, families: np.ndarray) -> np.ndarray:
    """Scale each family of fields to be as large at the sensors as ``field``."""
    powers = problem.head_error.powers
    metric = np.sum(powers / np.trace(powers, 0, 1, 2)[:, None, None], axis=0)
    sizes = np.vecdot(families @ metric, families).sum(1) / (field @ metric @ field)
    return families / np.sqrt(np.maximum(sizes, 1e-300))[:, None, None]


def _patches(
    problem: Problem, points: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fields of radial patches all over the left, and of their images."""
    whole = problem.positions[points]
    points = points[depths(whole, whole) < THRESHOLDS.shallow]
    places = problem.positions[points]
    radial = (places - (whole.min(0) + whole.max(0)) / 2) / np.maximum(
        np.ptp(whole, axis=0), width
    ) ** 2
    radial /= np.maximum(np.linalg.norm(radial, axis=1, keepdims=True), 1e-30)
    radial *= (problem.gain_norm * problem.location_prior)[points, None]
    fields = (radial[:, None] @ problem.gain[points])[:, 0]
    is_left = places[:, 0] <= midline(whole)
    centres = places[is_left][:: 1 + len(places) // 200]
    left, right = (
        np.exp(-0.5 * (cdist(x, places[side]) / width) ** 2) @ fields[side]
        for x, side in ((centres, is_left), (mirror_images(centres, whole), ~is_left))
    )
    return left, right


def _weigh_patches(problem: Problem, seen: Topography, families: np.ndarray) -> float:
    """Return the log density under any one of the patches, with a little of all."""
    families = _sized(problem, seen.field, families)
    flat = families.reshape(-1, len(seen.field))
    rest = THRESHOLDS.patch_spill**2 * flat.T @ flat / len(families)
    own = Topography(seen.field, seen.covariance + rest)
    return _log_mean(scanner(own, 1.0, THRESHOLDS.wide_dof)(families))


def _log_mean(logs: np.ndarray) -> float:
    return float(logsumexp(logs) - np.log(len(logs)))


def widespread_diagnostic(probability: float, time: float) -> Diagnostic:
    """Say that the field has no focus."""
    return Diagnostic(
        "widespread_field",
        f"The field at {1e3 * time:z.0f} ms is widespread: with probability "
        f"{min(probability, 0.99):.2f}, a wide area of both hemispheres explains it "
        "better than a few dipoles do. Any dipole that is listed then stands for that "
        "area, and shows neither a focus nor a side.",
    )


def sloreta(
    fwd: mne.Forward, cov: mne.Covariance, info: mne.Info, field: np.ndarray
) -> np.ndarray:
    """Return MNE's sLORETA of one ``field`` on the channels of ``info``."""
    is_fixed = mne.forward.is_fixed_orient(fwd)
    info = mne.Info({**info, "custom_ref_applied": 0})  # its projector takes any away
    with mne.use_log_level("error"):
        inverse = mne.minimum_norm.make_inverse_operator(
            info, fwd, cov, loose=float(not is_fixed), depth=None, fixed=is_fixed
        )
        evoked = make_evoked(field[:, None], info, 0.0, 1)
        estimate = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")
    return np.nan_to_num(np.abs(estimate.data[:, 0])).astype(np.float32)
