"""A noise covariance from the background of epochs.

Loud samples count for less: they hold artefacts or other spikes, and whitening would
otherwise suppress the very topography that is sought.

The estimate is shrunk towards a multiple of the identity for each sensor type, within
the space that the data occupy. The amount is judged on epochs that were held out, since
formulas that count samples take slow background for far more data than it is.
"""

from collections.abc import Callable, Iterable
from copy import deepcopy

import mne
import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.ndimage import gaussian_filter1d

from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice, name_some
from ..._utils.mne_objects import sensor_types
from ..channels import projection_vectors, span, used_info

_N_FOLDS = 5
_SHRINKAGES = np.geomspace(1e-4, 1, 41)
_NULL = 1e-6  # of the largest variance
_BLUR = 0.01  # s, over which loudness is judged
# The smoother measures the noise on the same background. If whitening flatters that
# by more than this, the noise around the spike passes for sources.
_MAX_OPTIMISM = 2.0
_HEAVY_SHRINKAGE = 0.3


def background_covariance(
    info: mne.Info, read: Callable[[], Iterable[np.ndarray]], count: int
) -> tuple[mne.Covariance, list[Diagnostic]]:
    """Estimate the covariance of single trials' background, on the good channels.

    Each call of ``read`` yields the ``count`` stretches, with the channels of ``info``.
    """
    names, info, sfreq = info.ch_names, _good_channels(info), info["sfreq"]
    types, rows = sensor_types(info), [names.index(name) for name in info.ch_names]
    removed = span(projection_vectors(info["projs"], info.ch_names))

    def clean(stretch: np.ndarray) -> np.ndarray:
        if (broken := ~np.isfinite(stretch[rows]).all(1)).any():
            raise ValueError(
                f"The data hold NaN or infinity in "
                f"{name_some(np.array(info.ch_names)[broken])}. Mark these channels "
                "as bad, or drop those epochs."
            )
        data = stretch[rows] - stretch[rows].mean(1, keepdims=True)
        return data - removed @ (removed.T @ data)

    scale = _typical_size(map(clean, read()), types)
    stretches = (clean(stretch) / scale[:, None] for stretch in read())
    scatters, counts = _fold_scatters(stretches, count, types, sfreq)
    basis = _occupied_space(scatters, types, removed * scale[:, None])
    scatters = basis.T @ scatters @ basis
    shrinkage, is_scarce = _choose_shrinkage(scatters, counts)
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
        nfree=max(int(counts.sum()) - count, 1),
        method="shrunk",
        verbose="error",
    )
    diagnostic = _little_background(shrinkage, counts.sum() / sfreq, len(rows))
    return cov, [diagnostic] if is_scarce else []


def _good_channels(info: mne.Info) -> mne.Info:
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False).tolist()
    if not picks:
        raise ValueError("All MEG and EEG channels of the epochs are marked as bad.")
    return used_info(info, picks, {"projs": []})


def _typical_size(stretches: Iterable[np.ndarray], types: np.ndarray) -> np.ndarray:
    """Give each channel the usual root mean square of its type."""
    kinds, kind_of = np.unique(types, return_inverse=True)
    power = [
        [np.median(np.mean(x[types == k] ** 2, 0)) for k in kinds] for x in stretches
    ]
    size = np.sqrt(np.median(power, axis=0))
    if not size.all():
        raise ValueError(
            "The background of the epochs is flat, so it tells nothing of the "
            "noise." + advice("pass cov.")
        )
    return size[kind_of]


def _fold_scatters(
    stretches: Iterable[np.ndarray], count: int, types: np.ndarray, sfreq: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each fold's weighted sum of outer products, and its sum of weights."""
    scatters, counts = np.zeros((_N_FOLDS, len(types), len(types))), np.zeros(_N_FOLDS)
    n_pieces = 1 if count >= _N_FOLDS else _N_FOLDS
    for k, data in enumerate(stretches):
        power = np.max([np.mean(data[types == x] ** 2, 0) for x in np.unique(types)], 0)
        weights = 1 / np.maximum(gaussian_filter1d(power, _BLUR * sfreq), 1)
        for j, piece in enumerate(np.array_split(np.arange(len(power)), n_pieces)):
            fold = (k * n_pieces + j) * _N_FOLDS // (count * n_pieces)
            scatters[fold] += (data[:, piece] * weights[piece]) @ data[:, piece].T
            counts[fold] += weights[piece].sum()
    return scatters, counts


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
        held_out = np.sum(vectors * (own[0] @ vectors), 0)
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


def _choose_shrinkage(scatters: np.ndarray, counts: np.ndarray) -> tuple[float, bool]:
    """Return the likeliest shrinkage that does not flatter the background.

    Also tell whether it is heavy for want of samples.
    """
    cost, seen, unseen = np.zeros((3, len(_SHRINKAGES)))
    for scatter, count in zip(scatters, counts, strict=True):
        rest = (scatters.sum(0) - scatter) / (counts.sum() - count)
        values, vectors = np.linalg.eigh(rest)
        held_out = np.sum(vectors * (scatter @ vectors), 0) / count
        shrunk = values + _SHRINKAGES[:, None] * (values.mean() - values)
        power = (held_out / shrunk).mean(1)
        cost += np.log(shrunk).mean(1) + np.log(power)
        seen += (values / shrunk).mean(1)
        unseen += power
    optimism = unseen / seen
    # Spikes whose backgrounds differ in level look optimistic at any shrinkage.
    flatters = optimism > _MAX_OPTIMISM * optimism[-1]
    shrinkage = float(_SHRINKAGES[np.where(flatters, np.inf, cost).argmin()])
    return shrinkage, bool(flatters[0]) and shrinkage >= _HEAVY_SHRINKAGE


def _little_background(
    shrinkage: float, duration: float, n_channels: int
) -> Diagnostic:
    message = (
        f"The noise estimate of {n_channels} channels rests on {duration:.1f} s of "
        f"background, and was shrunk by {shrinkage:.0%}. Weak sources may be missed, "
        "and background may pass for one."
        + advice("cut longer epochs, or pass a cov from a long stretch without spikes.")
    )
    return Diagnostic("little_background", message)
