"""A field from a wide area of both hemispheres, as another reading than a few dipoles.

One topography is weighed under a dipole, the listed sources together, a wide patch of
one hemisphere and a burst of the background. Against them stand a wide patch with its
mirror image, and currents all over the brain. On few electrodes a wide patch and a
deep dipole give nearly one field, so the size of the moment counts too.
"""

import mne
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

from .._model.evidence import Topography, log_density, log_sum, scanner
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
    c, step = THRESHOLDS, record.step_at(time)
    field, scale = _largest_wave(problem, step)
    if problem.is_plain or not field.any():
        return 0.0
    error = problem.head_error.as_white(c.wide_error)
    seen = Topography(field, np.eye(len(field)) + error.covariance(field[None]))
    usable = np.flatnonzero(problem.location_prior)
    points = usable[:: 1 + len(usable) // _N_POINTS]
    gain, weigh = (
        _sized(problem, field, problem.gain[points]),
        scanner(seen, 1.0, problem.constants.dof),
    )
    dipoles, sample = weigh(gain), record.step_of_sample.searchsorted(step)
    focal = [_log_mean(dipoles)]
    listed = [x.positions[sample] for x in record.sources if x.active[sample]]
    if len(listed) > 1:
        together = gain[cdist(listed, problem.positions[points]).argmin(1)]
        focal.append(
            weigh(together.reshape(1, -1, len(field)))[0] - c.place_cost * len(listed)
        )
    if not problem.is_eeg:  # MEG tells a pair from an area, whether it is listed or not
        first = np.broadcast_to(gain[dipoles.argmax()], gain.shape)
        focal.append(_log_mean(weigh(np.hstack([first, gain]))) - c.place_cost)
    if not listed:
        focal = [max(focal) - c.declined_cost, _weigh_burst(problem, field, scale)]
    diffuse, one_sided = _weigh_areas(problem, seen, points, gain)
    best, whitener = points[dipoles.argmax()], seen.whitener()
    fields = problem.gain_norm[best] * problem.gain[best] @ whitener
    moment = np.linalg.norm(np.linalg.lstsq(fields.T, field @ whitener, 0.1)[0]) / scale
    wide = c.moment_exponent * np.log(moment / c.wide_moment + 1e-30)
    rivals = logsumexp([*focal, *np.add(one_sided, wide)])
    return float(expit(logsumexp(diffuse) + wide - rivals))


def _weigh_burst(problem: Problem, field: np.ndarray, scale: float) -> float:
    """Return the log density under the background, which seldom towers."""
    c, powers = problem.constants, problem.head_error.powers
    size = np.sqrt(np.max(field @ powers @ field / np.trace(powers, 0, 1, 2))) / scale
    doubt = c.ceiling_exponent * max(np.log(size / c.burst_ceiling), 0)
    return log_density(field, np.eye(len(field)), c.dof) + THRESHOLDS.burst_odds - doubt


def _weigh_areas(
    problem: Problem, seen: Topography, points: np.ndarray, gain: np.ndarray
) -> tuple[list[float], list[float]]:
    """Return log densities under areas of both hemispheres, and of one."""
    c, flat = THRESHOLDS, gain.reshape(-1, len(seen.field))
    scatter = seen.covariance + flat.T @ flat / len(gain)
    diffuse = [
        log_density(seen.field, scatter, problem.constants.dof) - c.everywhere_cost
    ]
    one_sided = []
    # A wide patch is mostly radial, which MEG does not see.
    for width in c.patch_widths * problem.is_eeg:
        left, right = _patches(problem, points, width)
        both = np.stack([left + right, c.imbalance * (left - right)], 1)
        diffuse.append(_weigh_patches(problem, seen, both))
        one_sided += [
            _weigh_patches(problem, seen, x[:, None]) - np.log(2) for x in (left, right)
        ]
    return diffuse, one_sided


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
    metric = (metric / (field @ metric @ field)).astype(np.float32)
    families = (families / (np.abs(families).max() or 1)).astype(np.float32)
    flat = families.reshape(len(families), -1)
    weighted = families.reshape(-1, len(field)) @ metric
    sizes = np.vecdot(weighted.reshape(flat.shape), flat)
    return families / np.sqrt(np.maximum(sizes, 1e-30))[:, None, None]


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
    return _log_mean(scanner(own, 1.0, problem.constants.dof)(families))


def _log_mean(logs: np.ndarray) -> float:
    return log_sum(logs) - np.log(len(logs))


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
