"""The error to expect in one patient, from simulated spikes in their background.

The spikes resemble a group's, but are not of the smoother's model.
"""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.utils import logger, warn
from pandas import DataFrame
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import binom, binomtest

from .._inputs.head import Head
from .._inputs.samples.window import is_long_enough
from .._model.geometry import local_fit
from .._pipeline import Pipeline
from .._result import SmoothedDipoles
from .._sources.record import Source
from .._utils.checks import check_int
from .._utils.mne_objects import make_evoked
from .._utils.progress import progress_bar
from .._utils.seeds import Rng, seeded
from .._utils.threads import count_workers, one_blas_thread
from .._utils.workers import Failure, run_tasks
from .epochs.spans import Spans
from .epochs.trials import Trials

_COLUMNS = [
    *("group", "source", "n_spikes", "n_runs"),
    *(x + end for x in ("found", "error", "coverage") for end in ("", "_low", "_high")),
    *("region_volume", "onset_error", "extra_sources"),
]
_TO_HALF, _TO_ONSET = np.sqrt(-2 * np.log([0.5, 0.2]))  # in widths


@dataclass(frozen=True, kw_only=True)
class MimicConstants:
    """How the accuracy check simulates spikes and scores them, in SI units."""

    patch_sd: float = 0.003
    patch_dipoles: int = 6
    coregistration_sd: float = 0.0015  # along each axis
    gain_sd: float = 0.02  # of each sensor
    neighbours: int = 30  # source points that a field is interpolated from
    typical_width: float = 0.016  # of a course whose rise was not seen
    min_width: float = 0.004
    max_stretches: int = 40  # of background that are kept
    too_far: float = 0.05  # an estimate further off is another source


MIMIC = MimicConstants()


@dataclass(frozen=True)
class Testbed:
    """The pipeline, and a bounded sample of the background."""

    pipeline: Pipeline
    spans: Spans
    background: np.ndarray  # (n_stretches, n_channels, n_times)

    @property
    def n_baseline(self) -> int:
        """The samples of a stretch that come before the simulated window."""
        return self.background.shape[2] - len(self.spans.times[self.spans.window])

    def __call__(
        self, sources: list[Source], n_spikes: int, seed: list[int]
    ) -> tuple[np.ndarray, int]:
        """Simulate one average, smooth it and score it."""
        rng, head = np.random.default_rng(seed), self.pipeline.head
        tmin, step = self.spans.times[self.spans.window.start], 1 / self.spans.sfreq
        times = tmin + step * (np.arange(self.background.shape[2]) - self.n_baseline)
        with one_blas_thread():
            field, places, onsets = _mimic_spike(head, sources, times, rng)
            data = field + self._noise(n_spikes, rng)
        data -= data[:, : self.n_baseline].mean(1, keepdims=True)
        result = self.pipeline.fit(
            make_evoked(data, head.info, times[0], n_spikes),
            tmin=tmin,
            baseline=None if self.spans.white_noise else (None, tmin - step),
            rng=rng,
            verbose="error",
        )
        return _score(result, places, onsets)

    def _noise(self, n_spikes: int, rng: np.random.Generator) -> np.ndarray:
        """Mix stretches with random signs, to the level of a mean of ``n_spikes``."""
        chosen = rng.permutation(len(self.background))[:n_spikes]
        weights = rng.choice([-1, 1], len(chosen)) / np.sqrt(len(chosen) * n_spikes)
        noise = np.tensordot(weights, self.background[chosen], 1)
        return noise[:, :: rng.choice([-1, 1])]


def make_testbed(pipeline: Pipeline, trials: Trials, indices: list[int]) -> Testbed:
    """Keep the background of some of the spikes ``indices``."""
    spans, rows = trials.spans, trials.rows(pipeline.head.info.ch_names)
    part = spans.background or slice(0, 0)
    wanted = len(spans.times[spans.window]) + len(spans.times[spans.baseline or part])
    part = slice(max(part.start, part.stop - wanted), part.stop)
    places = np.linspace(0, len(indices) - 1, min(len(indices), MIMIC.max_stretches))
    background = np.empty((len(places), len(rows), part.stop - part.start), np.float32)
    for stretch, place in zip(background, places, strict=True):
        stretch[:] = trials.read(indices[round(place)])[rows, part]
    return Testbed(pipeline, spans, background)


def measure_accuracy(
    testbed: Testbed,
    groups: list[tuple[str, int, list[Source]]],
    n_runs: Any,
    n_jobs: Any,
    rng: Rng,
) -> DataFrame:
    """Score ``n_runs`` simulated averages for each name, count and sources."""
    n_runs = check_int("n_runs", n_runs, 1)
    count_workers(n_jobs)
    if not is_long_enough(slice(0, testbed.n_baseline), testbed.spans.sfreq):
        raise ValueError(
            "The background before the spikes is too short to hold a simulated "
            "spike and its baseline. Cut the epochs from about -0.6 s."
        )
    seed = int(seeded(rng)[1].integers(2**31))
    groups = [group for group in groups if group[2]]
    tasks = [
        (sources, n_spikes, [seed, k, run])
        for k, (_, n_spikes, sources) in enumerate(groups)
        for run in range(n_runs)
    ]
    keys, outcomes = range(len(tasks)), {}
    with progress_bar("Simulating", len(keys)) as bar, mne.use_log_level("error"):
        for key, outcome in run_tasks(testbed, tasks.__getitem__, keys, n_jobs):
            outcomes[key] = outcome
            bar.update()
    if failed := [x for x in outcomes.values() if isinstance(x, Failure)]:
        message = f"{len(failed)} simulation(s) failed, and count as misses."
        warn(f"{message} One of them: {failed[0].message}", module="mne_dipsmooth")
    rows = []
    for k, (name, n_spikes, sources) in enumerate(groups):
        missed = np.full((len(sources), 4), np.nan), 0
        runs = [outcomes[key] for key in keys[k * n_runs : (k + 1) * n_runs]]
        runs = [missed if isinstance(run, Failure) else run for run in runs]
        extra = np.mean([run[1] for run in runs])
        for source, scores in enumerate(np.stack([run[0] for run in runs], axis=1)):
            rows.append([name, source, n_spikes, n_runs, *_summarise(scores), extra])
    table = DataFrame(rows, columns=_COLUMNS)
    table.attrs["limits"] = _limits(testbed)
    logger.info(table.attrs["limits"])
    return table


def _mimic_spike(
    head: Head, sources: list[Source], times: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """Return a field (n_channels, n_times) like theirs, its places and its onsets."""
    field = np.zeros((head.info["nchan"], len(times)))
    positions, onsets = [], []
    for source in sources:
        centre = source.peak_position + head.grid.spacing * rng.uniform(-0.5, 0.5, 3)
        patch = centre + rng.normal(0, MIMIC.patch_sd, (MIMIC.patch_dipoles, 3))
        fields, reached = zip(*(field_between(head, x) for x in patch), strict=True)
        topography = source.orientation @ np.mean(fields, axis=0)
        width = MIMIC.typical_width
        if np.isfinite(rise := source.peak_time - source.half_rise_time):
            width = max(rise / _TO_HALF, MIMIC.min_width)
        course = np.exp(-0.5 * ((times - source.peak_time) / width) ** 2)
        field += source.peak_amplitude * np.outer(topography, course)
        positions.append(np.mean(reached, axis=0))
        onsets.append(source.peak_time - _TO_ONSET * width)
    field *= rng.normal(1, MIMIC.gain_sd, (len(field), 1))
    # A head that sits elsewhere than believed puts all its sources elsewhere.
    return field, positions + rng.normal(0, MIMIC.coregistration_sd, 3), onsets


def field_between(head: Head, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate the fields (3, n_channels) at ``place``, by a local quadratic.

    Also return where they belong: nearer the source points, if these do not surround
    ``place``. With fixed orientations that is the nearest point.
    """
    usable = np.flatnonzero(head.gain_norm)
    offsets = (head.grid.positions[usable] - place) / head.grid.spacing
    count = MIMIC.neighbours if head.leadfield.n_components == 3 else 1
    near = np.argsort(np.vecdot(offsets, offsets), kind="stable")[:count]
    x, points = offsets[near], usable[near]
    squares = np.vecdot(x, x)
    shares = local_fit(x, np.exp(squares[0] - squares), [1e-3, 1e-2])[0]
    fields = np.tensordot(shares, head.fields(points), 1)
    return fields, shares @ head.grid.positions[points]


def _score(
    result: SmoothedDipoles, places: np.ndarray, onsets: list[float]
) -> tuple[np.ndarray, int]:
    """Return each true source's error, cover, volume and delay, and the extras."""
    found = np.reshape([source.peak_position for source in result.sources], (-1, 3))
    distances = cdist(places, found)
    cells = cdist(places, result._record.grid.positions).argmin(1)
    scores = np.full((len(places), 4), np.nan)
    pairs = linear_sum_assignment(distances.clip(0, MIMIC.too_far))
    for i, j in zip(*pairs, strict=True):
        if distances[i, j] < MIMIC.too_far:
            region = result.credible_region(j)
            late = max(result.sources[j].onset, result.times[0])
            late -= max(onsets[i], result.times[0])
            scores[i] = distances[i, j], region.mask[cells[i]], region.volume, late
    return scores, len(found) - int(np.isfinite(scores[:, 0]).sum())


def _summarise(scores: np.ndarray) -> list[float]:
    found = scores[np.isfinite(scores[:, 0])]
    summary = _share(len(found), len(scores))
    if not len(found):
        return summary + [np.nan] * 8
    errors, covered, volumes, late = found.T
    # Order statistics bound a median; too few runs leave it unbounded.
    rank = int(binom.ppf(0.025, len(errors), 0.5))
    ordered = np.r_[0.0, np.sort(errors), np.inf]
    summary += [np.median(errors), ordered[rank], ordered[-1 - rank]]
    summary += _share(int(covered.sum()), len(found))
    return summary + [np.median(volumes), np.median(late)]


def _share(count: int, total: int) -> list[float]:
    return [count / total, *binomtest(count, total).proportion_ci(method="wilson")]


def _limits(testbed: Testbed) -> str:
    model, count = testbed.pipeline.head.model, len(testbed.background)
    text = (
        f"Simulated spikes were patches of {1e3 * MIMIC.patch_sd:g} mm at the places "
        f"that were found, with {1e3 * MIMIC.coregistration_sd:g} mm of coregistration "
        f"error per axis and {MIMIC.gain_sd:.0%} of sensor gain error, in {count} "
        "stretch(es) of this recording's background, which the runs share. The check "
        "leaves out errors of anatomy and conductivity, extended sources, sources that "
        "were missed, and mistakes of marking, grouping and alignment. Expect the real "
        "error to be larger."
    )
    if model != "individual":
        text += f" With a {model} head, the anatomy may well be the largest error."
    return text
