"""Whether single spikes scatter more than noise alone would scatter them.

Copies of the average, each as large as one spike, are added to the background before
that spike. Spikes and copies are then placed alike, as a best guess is.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import mannwhitneyu

from .._engines.grid.expected import place_waves
from .._inputs.channels import rows_of
from .._model.noise import average_steps
from .._model.posterior import Track
from .._pipeline import Pipeline
from .._sources.positions import locate
from .._utils.mne_objects import make_evoked
from .epochs.trials import Trials
from .groups import SpikeGroup, spreads

_MIN_SPIKES, _MAX_SPIKES = 5, 60
_SIGNIFICANCE = 0.05


def scatter_of_noise(
    pipeline: Pipeline,
    trials: Trials,
    group: SpikeGroup,
    shifts: np.ndarray,
    background: np.ndarray | None,
) -> dict[str, Any]:
    """Compare some spikes with their copies, and return the group's fields on that."""
    spans, head, indices = trials.spans, pipeline.head, group.indices
    if len(indices) < _MIN_SPIKES or background is None:
        return {}
    rows, tmin = trials.rows(head.info.ch_names), spans.times[spans.fitted.start]
    mean = group.evoked.data[rows_of(head.info.ch_names, group.evoked.ch_names)]
    evoked = make_evoked(mean[:, spans.fitted], head.info, tmin, 1)
    recording, prepared = pipeline.prepare(
        evoked, **spans.fit_options(), background=background
    )
    problem, n = prepared.problem, len(recording.times)
    inward = head.inward @ problem.noise.whitener
    window = np.abs(spans.times - recording.times[0]).argmin() + np.arange(n)

    def whitened(data: np.ndarray) -> np.ndarray:
        return average_steps(data.T @ inward, prepared.edges)

    signal, real, copies = whitened(mean[:, window]), [], []
    weights = problem.noise.precisions(len(signal))[0].sum(0) @ signal
    for index in indices[:: -(-len(indices) // _MAX_SPIKES)]:
        data = trials.read(index, shifts[index])[rows]
        quiet = np.pad(data[:, spans.background], ((0, 0), (n, 0)), "reflect")[:, -n:]
        real.append(whitened(data[:, window]))
        size = np.vdot(weights, real[-1]) / np.vdot(weights, signal)
        copies.append(size * signal + whitened(quiet))
    step = int(prepared.step_of_sample[np.abs(recording.times).argmin()])
    maps = csr_array(place_waves(problem, step, real + copies))
    track = Track(1.0, 0.0, np.ones(maps.shape[0], bool), maps, np.empty((0, 0)))
    ours, theirs = map(spreads, np.split(locate(track, problem, 0.0).positions, 2))
    chance = mannwhitneyu(ours, theirs, alternative="greater").pvalue
    # Strong spikes cling to the grid's points, so a smaller excess means nothing.
    is_clear = np.median(ours) > np.median(theirs) + problem.spacing / 2
    is_wider = bool(is_clear and chance < _SIGNIFICANCE)
    return {"noise_scatter": float(np.median(theirs)), "is_wider_than_noise": is_wider}
