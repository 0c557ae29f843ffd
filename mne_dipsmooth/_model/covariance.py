"""Covariances of real background, which is slow and has loud stretches.

Loud samples count for less: they hold artefacts or other spikes, and whitening would
otherwise suppress the very topography that is sought. An estimate is shrunk towards a
multiple of the identity, by as much as best predicts samples that were held out.
scikit-learn's Ledoit-Wolf and OAS count samples as independent, so they take slow
background for far more data than it is, and predict resting EEG worse.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.ndimage import gaussian_filter1d

_N_FOLDS = 5
_SHRINKAGES = np.geomspace(1e-4, 1, 41)  # the values that are tried
_NULL = 1e-6  # of the largest variance


def tamed(data: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    """Scale down data whose ``power`` is over 1, the most that is usual."""
    return data / np.sqrt(np.maximum(power, 1))


def scatter(x: np.ndarray) -> np.ndarray:
    """Return the covariance of ``x`` (..., n), scaled to a mean variance of 1."""
    x = x.reshape(-1, x.shape[-1])
    return x.T @ x / max(np.sum(x**2) / x.shape[1], 1e-300)


def shrunk(variances: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """Move a covariance's eigenvalues by ``share`` of the way to their mean."""
    return variances + share * (variances.sum() / max(variances.size, 1) - variances)


def along(axes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the variance along each column of ``axes``."""
    return np.einsum("...ij,...ij->...j", axes, covariance @ axes)


def misfit(variances: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Return minus the log likelihood of each row of ``models``, at its best scale."""
    return np.log(models).mean(1) + np.log((variances / models).mean(1))


def fold_scatters(
    stretches: Iterable[np.ndarray], count: int, kinds: np.ndarray, blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each fold's sum of outer products, and how many samples count in it.

    Each of the ``count`` stretches, (n, n_times), usually has unit power in each kind
    of channel. Its loudness is judged over ``blur`` samples.
    """
    scatters, counts = np.zeros((_N_FOLDS, len(kinds), len(kinds))), np.zeros(_N_FOLDS)
    n_pieces = 1 if count >= _N_FOLDS else _N_FOLDS
    for k, data in enumerate(stretches):
        power = np.max([np.mean(data[kinds == x] ** 2, 0) for x in np.unique(kinds)], 0)
        power = gaussian_filter1d(power, blur)
        for j, piece in enumerate(np.array_split(np.arange(len(power)), n_pieces)):
            fold = (k * n_pieces + j) * _N_FOLDS // (count * n_pieces)
            quiet = tamed(data[:, piece], power[piece])
            scatters[fold] += quiet @ quiet.T
            counts[fold] += np.sum(1 / np.maximum(power[piece], 1))
    return scatters, counts


def occupied_space(
    scatters: np.ndarray, is_eeg: np.ndarray, removed: np.ndarray
) -> np.ndarray:
    """Return orthonormal columns, without what projectors, SSS or ICA took out."""
    masks, blocks = [mask for mask in (~is_eeg, is_eeg) if mask.any()], []
    for mask in masks:
        own = scatters[:, mask][:, :, mask]
        values, axes = np.linalg.eigh(own[1:].sum(0))
        empty, held_out = values < _NULL * values[-1], along(axes, own[0])
        # A direction may also be empty for want of samples. Then new data fill it.
        is_lost = empty.any() and held_out[empty].mean() < 2 * _NULL * held_out.max()
        blocks.append(axes[:, ~empty] if is_lost else np.eye(mask.sum()))
    basis = block_diag(*blocks)[np.argsort(np.argsort(is_eeg, kind="stable"))]
    overlap = (removed / np.linalg.norm(removed, axis=0)).T @ basis
    overlap = overlap[np.linalg.norm(overlap, axis=1) > 0.5]
    return basis @ null_space(overlap) if len(overlap) else basis


def cross_validated(
    scatters: np.ndarray, counts: np.ndarray, max_optimism: float
) -> tuple[np.ndarray, float, bool]:
    """Return the folds' covariance, at the likeliest shrinkage that does not flatter.

    Also return that shrinkage, and whether the samples are too few to do without it.
    """
    cost, seen, unseen = np.zeros((3, len(_SHRINKAGES)))
    for own, count in zip(scatters, counts, strict=True):
        values, axes = np.linalg.eigh((scatters.sum(0) - own) / (counts.sum() - count))
        held_out, models = (
            along(axes, own / count),
            shrunk(values, _SHRINKAGES[:, None]),
        )
        cost += misfit(held_out, models)
        seen += (values / models).mean(1)
        unseen += (held_out / models).mean(1)
    # Spikes whose backgrounds differ in level look optimistic at any shrinkage.
    flatters = unseen / seen > max_optimism * unseen[-1] / seen[-1]
    share = float(_SHRINKAGES[np.where(flatters, np.inf, cost).argmin()])
    values, axes = np.linalg.eigh(scatters.sum(0) / counts.sum())
    model = shrunk(values, share)
    return axes * (model * np.mean(values / model)) @ axes.T, share, bool(flatters[0])
