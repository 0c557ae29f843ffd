"""The kinds of discharge among a few marks, and how well a wave matches each.

An average of matches resembles its template even in noise. So marks make a kind only
if they are more alike than marks at random times of the same recording ever are.
All arrays are whitened; a *view* is one wave at each lag, (n_lags, n_rows, n_samples).
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage

_N_DRAWS = 500
_LEVEL = 0.03  # the share of random sets of marks that pass for a kind
_ALIKE = 0.75  # between two sets of marks, over within them, if they are one kind
# 0.5 would give a z score. But random marks are now and then alike in twos, as when
# both fall on blinks, so larger sets count for more.
_PAIRS_POWER = 0.3
_MAX_RANK = 3
_UNLIKE = 0.6  # energy off the template over that on it: a cosine of 0.8
_NOISY = 2.5  # times the energy that the background usually has


@dataclass(frozen=True)
class Template:
    """A discharge of unit energy, with its main topography and time course."""

    wave: np.ndarray  # (n_rows, n_samples)
    topography: np.ndarray
    course: np.ndarray

    def scores(self, data: np.ndarray) -> np.ndarray:
        """Match every window of (n_rows, n_times), by its first sample."""
        products, size = self.wave.T @ data, self.wave.shape[1]
        count = data.shape[1] - size + 1
        return np.sum([products[k, k : k + count] for k in range(size)], axis=0)

    def resembles(self, waves: np.ndarray) -> np.ndarray:
        """Mark the waves (n, n_rows, n_samples) that are it, plus usual background.

        An artefact or another focus can score high by sheer size, but leaves much over:
        in all, in the topography or in the time course.
        """
        alike = np.ones(len(waves), bool)
        for parts, own in [
            (waves.reshape(len(waves), self.wave.size), self.wave.ravel()),
            (waves @ self.course, self.topography),
            (self.topography @ waves, self.course),
        ]:
            on = (parts @ own) ** 2
            off = np.vecdot(parts, parts) - on
            alike &= off <= _NOISY * len(own) + _UNLIKE * on
        return alike


def make_template(waves: np.ndarray) -> Template:
    """Average aligned waves, and keep the components that stand out of the noise."""
    sizes = np.linalg.norm(waves, axis=(1, 2))
    weights = 1 / np.maximum(sizes, np.median(sizes))
    mean = np.tensordot(weights / weights.sum(), waves, 1)
    left, strengths, right = np.linalg.svd(mean, full_matrices=False)
    noise = np.sum(np.sqrt(mean.shape)) / np.sqrt(len(waves))
    rank = np.clip(np.sum(strengths > 1.5 * noise), 1, _MAX_RANK)
    wave = left[:, :rank] * strengths[:rank] @ right[:rank]
    return Template(wave / np.linalg.norm(wave), left[:, 0], right[0])


def align(views: np.ndarray) -> np.ndarray:
    """Return each wave at the lag at which it best matches the others."""
    units, every = _units(views), np.arange(len(views))
    lags = np.full(len(views), views.shape[1] // 2)
    for k in np.tile(every, 3):
        others = units[every, lags].sum(0) - units[k, lags[k]]
        lags[k] = (units[k] @ others).argmax()
    return views[every, lags]


def similarities(views: np.ndarray) -> np.ndarray:
    """Return the cosine of each pair of waves, at their best lag."""
    units = _units(views)
    middle = units[:, units.shape[1] // 2]
    best = np.max([units[:, k] @ middle.T for k in range(units.shape[1])], axis=0)
    return np.maximum(best, best.T).astype(float)


def find_kinds(views: np.ndarray, random: np.ndarray) -> list[list[int]]:
    """Return the sets of marks that are alike beyond chance.

    ``random`` holds the `similarities` of many waves at random times.
    """
    count = len(views)
    if count < 2 or len(random) < 2 * count:
        return []
    chance = np.median(random)
    rng = np.random.default_rng(0)  # the same marks always give the same kinds
    draws = (rng.choice(len(random), count, replace=False) for _ in range(_N_DRAWS))
    best = [_tree(random[np.ix_(x, x)] - chance)[1].max() for x in draws]
    needed = np.quantile(best, 1 - _LEVEL)
    excess = similarities(views) - chance
    joins, evidence = _tree(excess)
    members = [[k] for k in range(count)]
    kinds: list[list[int]] = [[] for _ in members]  # of each node, as nodes
    for a, b in joins:
        node, below = len(members), kinds[a] + kinds[b]
        members.append(members[a] + members[b])
        is_one = evidence[node] > max([needed, *evidence[below]])
        if is_one and len(below) > 1:
            is_one = _are_alike(excess, [members[k] for k in below])
        kinds.append([node] if is_one else below)
    return [members[node] for node in kinds[-1]]


def _tree(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cluster, and give each node the scaled sum over its pairs."""
    count = len(excess)
    tree = linkage(2 - excess[np.triu_indices(count, 1)], "average")
    joins = tree[:, :2].astype(int)
    sizes = np.r_[np.ones(count), tree[:, 3]]
    totals = np.zeros(len(sizes))
    for node, ((a, b), distance) in enumerate(
        zip(joins, tree[:, 2], strict=True), count
    ):
        totals[node] = totals[a] + totals[b] + sizes[a] * sizes[b] * (2 - distance)
    return joins, totals / np.maximum(sizes * (sizes - 1) / 2, 1) ** _PAIRS_POWER


def _are_alike(excess: np.ndarray, sets: list[list[int]]) -> bool:
    excess = np.where(np.eye(len(excess)), np.nan, excess)
    means = np.array([[np.nanmean(excess[np.ix_(a, b)]) for a in sets] for b in sets])
    within = np.sqrt(np.diag(means).clip(0))
    return bool(np.all(means >= _ALIKE * np.outer(within, within)))


def _units(views: np.ndarray) -> np.ndarray:
    flat = views.reshape(*views.shape[:2], -1)
    return flat / np.maximum(np.linalg.norm(flat, axis=2, keepdims=True), 1e-30)
