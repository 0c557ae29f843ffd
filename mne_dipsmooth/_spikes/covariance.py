"""A noise covariance from the background before the spikes.

It is shrunk towards a multiple of the identity for each sensor type, within the
space that the data occupy. The amount is judged on spikes that were held out, since
formulas that count samples take slow background for far more data than it is.
"""

from copy import deepcopy

import mne
import numpy as np
from scipy.linalg import block_diag, null_space

from .._diagnostic import Diagnostic
from .._inputs.channels import projection_vectors, sensor_types, span, used_info
from .trials import Trials

_N_FOLDS = 5
_SHRINKAGES = np.geomspace(1e-4, 1, 41)
_NULL = 1e-6  # of the largest variance
_LOUD = 25.0  # times the median power: an artefact, not background
# The smoother measures the noise on the same background. If whitening flatters that
# by more than this, the noise around the spike passes for sources.
_MAX_OPTIMISM = 1.3
_HEAVY_SHRINKAGE = 0.3


def background_covariance(trials: Trials) -> tuple[mne.Covariance, list[Diagnostic]]:
    """Estimate the covariance of single spikes' background, on the good channels."""
    part = trials.spans.background
    if part is None:
        raise ValueError(
            "The epochs hold too little background before the spikes to estimate the "
            "noise. Cut them from about -0.6 s, or pass cov."
        )
    info = _good_channels(trials.info)
    types, rows = sensor_types(info), trials.rows(info.ch_names)
    removed = span(projection_vectors(info["projs"], info.ch_names))

    def read(index: int) -> np.ndarray:
        data = trials.read(index)[rows, part]
        data = data - data.mean(1, keepdims=True)
        return data - removed @ (removed.T @ data)

    power = np.array([_type_power(read(i), types) for i in trials.usable])
    typical = np.median(power, axis=0)
    if not typical.all():
        raise ValueError(
            "The background before the spikes is flat, so it tells nothing of the "
            "noise. Pass cov."
        )
    loudness = (power / typical).max(1)
    quiet = trials.usable[loudness <= max(_LOUD, loudness.min())]
    scale = np.sqrt(typical)
    scatters, counts = np.zeros((_N_FOLDS, len(rows), len(rows))), np.zeros(_N_FOLDS)
    n_pieces = 1 if len(quiet) >= _N_FOLDS else _N_FOLDS
    for k, index in enumerate(quiet):
        pieces = np.array_split(read(index) / scale[:, None], n_pieces, axis=1)
        for j, piece in enumerate(pieces):
            fold = (k * n_pieces + j) * _N_FOLDS // (len(quiet) * n_pieces)
            scatters[fold] += piece @ piece.T
            counts[fold] += piece.shape[1]

    basis = _occupied_space(scatters, types, removed * scale[:, None])
    scatters = basis.T @ scatters @ basis
    shrinkage = _choose_shrinkage(scatters, counts)
    sample = scatters.sum(0) / counts.sum()
    target = np.trace(sample) / len(sample) * np.eye(len(sample))
    shrunk = (1 - shrinkage) * sample + shrinkage * target
    shrunk *= np.trace(np.linalg.solve(shrunk, sample)) / len(sample)
    colour = basis * scale[:, None]
    cov = mne.Covariance(
        colour @ shrunk @ colour.T,
        list(info.ch_names),
        bads=[],
        projs=deepcopy(info["projs"]),
        nfree=int(counts.sum()) - len(quiet),
        method="shrunk",
        verbose="error",
    )
    return cov, _doubts(shrinkage, counts.sum() / trials.spans.sfreq, len(rows))


def _good_channels(info: mne.Info) -> mne.Info:
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False).tolist()
    if not picks:
        raise ValueError("All MEG and EEG channels of the epochs are marked as bad.")
    return used_info(info, picks, {"projs": []})


def _type_power(data: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Give each channel the mean power of its type."""
    power = np.empty(len(data))
    for kind in np.unique(types):
        power[types == kind] = np.mean(data[types == kind] ** 2)
    return power


def _occupied_space(
    scatters: np.ndarray, types: np.ndarray, removed: np.ndarray
) -> np.ndarray:
    """Return orthonormal columns, without what projectors, SSS or ICA took out."""
    masks = [mask for mask in (types != "eeg", types == "eeg") if mask.any()]
    blocks = []
    for mask in masks:
        own = scatters[:, mask][:, :, mask]
        values, vectors = np.linalg.eigh(own[1:].sum(0))
        empty = values < _NULL * values[-1]
        held_out = np.vecdot(vectors, own[0] @ vectors, axis=0)
        # A direction may also be empty for want of samples. Then new data fill it.
        if empty.any() and held_out[empty].mean() < 2 * _NULL * held_out.max():
            blocks.append(vectors[:, ~empty])
        else:
            blocks.append(np.eye(mask.sum()))
    basis = np.empty((len(types), sum(block.shape[1] for block in blocks)))
    basis[np.concatenate([np.flatnonzero(mask) for mask in masks])] = block_diag(
        *blocks
    )
    if not removed.size:
        return basis
    overlap = (removed / np.linalg.norm(removed, axis=0)).T @ basis
    overlap = overlap[np.linalg.norm(overlap, axis=1) > 0.5]
    return basis @ null_space(overlap) if len(overlap) else basis


def _choose_shrinkage(scatters: np.ndarray, counts: np.ndarray) -> float:
    """Return the likeliest shrinkage among those that do not flatter the background."""
    cost, seen, unseen = np.zeros((3, len(_SHRINKAGES)))
    for scatter, count in zip(scatters, counts, strict=True):
        rest = (scatters.sum(0) - scatter) / (counts.sum() - count)
        values, vectors = np.linalg.eigh(rest)
        held_out = np.vecdot(vectors, scatter @ vectors, axis=0) / count
        shrunk = values + _SHRINKAGES[:, None] * (values.mean() - values)
        power = (held_out / shrunk).mean(1)
        cost += np.log(shrunk).mean(1) + np.log(power)
        seen += (values / shrunk).mean(1)
        unseen += power
    optimism = unseen / seen
    # Spikes whose backgrounds differ in level look optimistic at any shrinkage.
    cost[optimism > _MAX_OPTIMISM * optimism[-1]] = np.inf
    return float(_SHRINKAGES[cost.argmin()])


def _doubts(shrinkage: float, duration: float, n_channels: int) -> list[Diagnostic]:
    if shrinkage < _HEAVY_SHRINKAGE:
        return []
    message = (
        f"The noise covariance of {n_channels} channels rests on {duration:.1f} s of "
        f"background, and was shrunk by {shrinkage:.0%}. Weak sources may be missed. "
        "Cut longer epochs, or pass a cov from a long stretch without spikes."
    )
    return [Diagnostic("little_background", message)]
