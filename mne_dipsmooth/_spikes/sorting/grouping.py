"""Sort spikes by topography, whatever their strength.

The spikes are first cut into too many clusters. Two clusters then merge unless their
mean topographies differ both clearly and by more than sorting noise could make them.
"""

from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.stats import norm

from .constants import SORTING
from .features import Features

# An outlier's label is negative, and tells why it is one.
OUTLIER, _UNLIKE, _ABSENT, _ARTEFACT, _RARE = range(-1, -6, -1)
REASONS = {
    OUTLIER: "it was set aside in a review",
    _UNLIKE: "its field is unlike that of every group",
    _ABSENT: "it shows no spike where the others are clear",
    _ARTEFACT: "its epoch holds something far louder than the spike",
    _RARE: "too few spikes are like it to form a group",
}


def group_spikes(features: Features) -> np.ndarray:
    """Return each spike's group, from 0 for the largest, or a key of ``REASONS``."""
    labels = np.full(len(features.topographies), _ARTEFACT)
    clean = ~_has_artefact(features)
    labels[clean] = _cluster(features.topographies[clean].astype(float), features.noise)
    found, first, sizes = np.unique(labels, return_index=True, return_counts=True)
    ranked = [found[k] for k in np.lexsort((first, -sizes)) if found[k] >= 0]
    return np.select([labels == label for label in ranked], range(len(ranked)), labels)


def complete_groups(
    features: Features, labels: np.ndarray, open_: np.ndarray
) -> np.ndarray:
    """Give the spikes marked in ``open_`` to the groups of the others, if they fit."""
    spikes = features.topographies.astype(float)
    peaks = _at_best(spikes, np.vecdot(spikes, spikes))
    best = _assign(_members(labels), spikes, peaks, features.noise)
    best[_has_artefact(features)] = _ARTEFACT
    return np.where(open_, best, labels)


def _has_artefact(features: Features) -> np.ndarray:
    """Mark epochs with something far louder than their spike, and than is usual."""
    top = features.top_power
    return (top > 4 * features.near_power) & (top > 9 * np.median(top))


def _cluster(spikes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Label ``spikes`` (n_spikes, n_lags, n_directions), of this noise covariance."""
    together = np.zeros(len(spikes), int)
    if len(spikes) < SORTING.min_to_judge:
        return together
    peaks = _at_best(spikes, np.vecdot(spikes, spikes))
    labels = together
    if len(spikes) >= SORTING.min_to_split:
        n_clusters = min(SORTING.first_clusters, len(spikes) // 2)
        count = min(len(spikes), SORTING.max_linked)
        some = np.linspace(0, len(spikes) - 1, count, dtype=int)
        labels = np.full(len(spikes), OUTLIER)
        tree = linkage(_unit(peaks[some]), "ward")
        labels[some] = fcluster(tree, n_clusters, "maxclust")
    for _ in range(SORTING.n_rounds):
        groups = _merge(_members(labels), spikes, peaks, noise)
        groups = [group for group in groups if len(group) >= SORTING.smallest_group]
        labels = _assign(groups or [np.arange(len(spikes))], spikes, peaks, noise)
    for k, group in enumerate(_merge(_members(labels), spikes, peaks, noise)):
        labels[group] = k if len(group) >= SORTING.smallest_group else _RARE
    return together if (labels < 0).all() else labels


def _members(labels: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(labels == k) for k in np.unique(labels) if k >= 0]


def _merge(
    groups: list[np.ndarray], spikes: np.ndarray, peaks: np.ndarray, noise: np.ndarray
) -> list[np.ndarray]:
    """Join the most alike pair that is not distinct, until there is none."""
    variances = np.linalg.eigvalsh(noise)

    def distinct(a: np.ndarray, b: np.ndarray) -> bool:
        if not _differ(peaks[a], peaks[b], variances):
            return False
        # One kind of spike may be loudest now in one phase, now in another.
        return any(
            _differ(x, _at_best(y, y @ x.mean(0)), variances)
            for x, y in [(peaks[a], spikes[b]), (peaks[b], spikes[a])]
        )

    while len(groups) > 1:
        centres = _unit(np.array([_unit(peaks[group]).sum(0) for group in groups]))
        cosines = centres @ centres.T
        pairs = sorted(combinations(range(len(groups)), 2), key=lambda p: -cosines[p])
        pair = next((p for p in pairs if not distinct(*(groups[k] for k in p))), None)
        if pair is None:
            break
        joined = np.concatenate([groups[k] for k in pair])
        groups = [*(g for k, g in enumerate(groups) if k not in pair), joined]
    return groups


def _differ(a: np.ndarray, b: np.ndarray, variances: np.ndarray) -> bool:
    """Tell whether two sets of topographies differ by more than a positive factor."""
    weak, strong = sorted((a, b), key=lambda x: np.linalg.norm(x.mean(0)))
    mean, other = weak.mean(0), strong.mean(0)
    factor = max(mean @ other, 0) / max(other @ other, 1e-300)
    distance = np.sum((mean - factor * other) ** 2)
    chance = variances.sum() * (1 / len(weak) + factor**2 / len(strong))
    # Cutting one cloud across its longest axis sets the two parts this far apart.
    share = len(weak) / (len(a) + len(b))
    gap = norm.pdf(norm.ppf(share)) / (share * (1 - share))
    longest = (variances[-1] ** 0.5 + (variances.sum() / (len(a) + len(b))) ** 0.5) ** 2
    beyond_noise = distance > SORTING.safety * (chance + gap**2 * longest)
    unlike = distance - chance > (1 - SORTING.alike**2) * (mean @ mean)
    return bool(beyond_noise and unlike)


def _assign(
    groups: list[np.ndarray], spikes: np.ndarray, peaks: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Give each spike to the group that it fits best, if it fits any."""
    units = _unit(peaks)
    sizes, left, noise_sd = np.empty((3, len(groups), len(spikes)))
    for k, group in enumerate(groups):
        # A spike is compared with the others, or it would always fit its own group.
        centres = np.tile(units[group].sum(0), (len(spikes), 1))
        centres[group] -= units[group]
        centres = _unit(centres)
        courses = np.vecdot(spikes, centres[:, None])
        sizes[k] = courses.max(1).clip(0)
        left[k] = np.sum(_at_best(spikes, courses) ** 2, axis=1) - sizes[k] ** 2
        noise_sd[k] = np.sqrt(np.vecdot(centres @ noise, centres))
    labels = sizes.argmax(0)
    for k, group in enumerate(groups):
        usual = max(np.trace(noise), np.median(left[k, group]))
        unlike = (left[k] > 3 * usual) & (left[k] - usual > sizes[k] ** 2)
        faint = sizes[k] < np.minimum(3 * noise_sd[k], 0.2 * np.median(sizes[k, group]))
        absent = faint & (np.median(sizes[k, group]) > 8 * noise_sd[k])
        swamped = np.vecdot(peaks, peaks) > 4 * (sizes[k] ** 2 + 2 * usual)
        own = labels == k
        labels[own & absent] = _ABSENT
        labels[own & (unlike | swamped)] = _UNLIKE
    return labels


def _at_best(spikes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return each spike's topography at the lag with the highest score."""
    return spikes[np.arange(len(spikes)), scores.argmax(1)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-150)
