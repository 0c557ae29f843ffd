"""Our method, with no option but the window and the seed."""

import numpy as np
from scipy.spatial import KDTree

import mne_dipsmooth

from .cases import PEAK, TMIN
from .estimate import (
    SCORED_TIMES,
    Estimate,
    FoundSource,
    Region,
    active_positions,
    map_region,
)


def ours(head, trials, **options):
    points = head.forward["source_rr"]
    step = np.median(KDTree(points).query(points, k=2)[0][:, 1])
    for run, (evoked, cov, _) in trials:
        result = mne_dipsmooth.smooth_dipoles(
            evoked, head.forward, cov, tmin=TMIN, rng=run.seed, **options
        )
        yield summarize(result, points, step)


def summarize(result, points, step):
    """Return the `Estimate` of a result on a grid of ``points``."""
    indices = range(len(result.sources))
    order = [
        [result.order_probability(i, j) if i != j else 0.0 for j in indices]
        for i in indices
    ]
    maps = {t: result.stc.data[:, _nearest(result.times, t)] for t in SCORED_TIMES}
    return Estimate(
        positions=active_positions(result.dipoles),
        count=int(result.n_dipoles[_nearest(result.times, PEAK)]),
        n_sources=max(len(result.dipoles), int(result.n_dipoles.max())),
        regions={t: map_region(mass, points, step) for t, mass in maps.items()},
        sources=tuple(_source(result, i, step) for i in indices),
        order=np.array(order),
        diagnostics=tuple(sorted({d.code for d in result.diagnostics})),
    )


def _source(result, index, step):
    source, dipole = result.sources[index], result.dipoles[index]
    positions, regions = {}, {}
    for time in SCORED_TIMES:
        positions[time] = dipole.pos[_nearest(dipole.times, time)]
        region = result.credible_region(index, time, level=0.95)
        regions[time] = Region(np.float32(region.positions), region.volume, step)
    return FoundSource(
        source.peak_position, tuple(source.onset_interval), positions, regions
    )


def _nearest(times, time):
    return np.abs(times - time).argmin()
