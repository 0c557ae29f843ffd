"""From an engine's posterior to the record of a result."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._inputs.head import Head
from .._inputs.problem import Prepared
from .._inputs.samples.recording import Recording
from .._model.expectation import Assumed
from .._model.noise import average_steps
from .._model.posterior import Posterior, Track
from .courses import draw_courses
from .envelopes import CLEAR_LOBE
from .moments import Moments, estimate_moments, gain_at
from .onsets import (
    HALF_RISE_SHARE,
    first_supported,
    onsets_and_half_rises,
    rise_times,
    strong_steps,
    supported_steps,
)
from .phases import GUESS_REACH, is_later, marked_deflection, nearness
from .positions import Places, credible_points, locate, shift_matrix, shifted_maps
from .record import BEST_GUESS, EXPECTED, Record, Source, SourceRecord
from .subgrid import sharpen
from .waveforms import crosstalk, spatial_filters

_Z95 = 1.96


@dataclass(frozen=True)
class Fit:
    """What the description of every source draws on."""

    head: Head
    times: np.ndarray
    prepared: Prepared
    moments: Moments
    places: list[Places]
    maps: list[csr_array]  # widened by the head's shift
    gof: np.ndarray
    explained: np.ndarray

    @cached_property
    def step_times(self) -> np.ndarray:
        """The time of the middle of each step."""
        return average_steps(self.times[:, None], self.prepared.edges)[:, 0]

    def gain(self, k: int) -> np.ndarray:
        """Return the norm of a source's field per A·m of its course, by step."""
        gains = gain_at(self.prepared, self.places[k], slice(None))
        return np.linalg.norm(self.moments.orientations[k] @ gains, axis=1)


def make_record(
    head: Head,
    recording: Recording,
    prepared: Prepared,
    settings: dict[str, Any],
    mark: float | None,
    rng: np.random.Generator,
    posterior: Posterior,
) -> tuple[Record, Fit | None, list[int]]:
    """Describe a posterior. Also return its fit, and the track of each source."""
    problem, tracks = prepared.problem, posterior.tracks
    shift = shift_matrix(problem, posterior.intensity, prepared.position_error)
    places = [locate(track, problem, prepared.position_error) for track in tracks]
    maps = [shifted_maps(track, problem, shift) for track in tracks]
    intensity = posterior.intensity @ shift
    for track, own in zip(tracks, maps, strict=True):
        if track.assumed:
            intensity = np.maximum(
                intensity + (own - track.maps @ shift), 0, dtype="f4"
            )
    whitener = head.whitener * np.sqrt(recording.nave)
    fitted, explained = np.zeros_like(recording.data), np.zeros(len(tracks))
    step_times = average_steps(recording.times[:, None], prepared.edges)[:, 0]
    focus = None if mark is None else nearness(step_times - mark)
    if tracks:
        # One source's head error would leak into the course of another.
        cleaned = prepared.without(posterior.errors)
        sharpen(cleaned, places, np.array([track.active for track in tracks]))
        moments = estimate_moments(cleaned, tracks, places, focus)
        weighted = recording.white @ whitener / (recording.white**2).sum()
        for k, place in enumerate(places):
            samples, field = _field(head, prepared, place, moments.vectors[k])
            fitted[:, samples] += field.T
            explained[k] = np.clip(np.vdot(weighted[samples], field), 0, 1)
    misfit = ((recording.white - (whitener @ fitted).T) ** 2).sum(1)
    power = (recording.white**2).sum(1)
    gof = 100 * np.clip((power - misfit) / np.maximum(power, 1e-300), 0, 1)
    fit, listed = None, {}
    if tracks:
        times = recording.times
        fit = Fit(head, times, prepared, moments, places, maps, gof, explained)
        listed = _list_sources(fit, tracks, mark, rng)
    sources = list(listed.values())
    later = tuple(
        k
        for k, x in enumerate(sources)
        if mark is not None and is_later(x.summary, mark)
    )
    record = Record(
        times=recording.times,
        step_of_sample=prepared.step_of_sample,
        info=head.info,
        nave=recording.nave,
        grid=head.grid,
        data=recording.data,
        fitted=fitted,
        gof=gof,
        misfit=misfit,
        rank=len(whitener),
        count_probability=posterior.count_probability,
        intensity=np.ascontiguousarray(intensity),
        draws=posterior.draws,
        sources=sources,
        diagnostics=(),
        settings=settings,
        mark=mark,
        later_sources=later,
    )
    if fit is not None:
        record = _with_filters(record, fit, list(listed), whitener)
    return record, fit, list(listed)


def _with_filters(
    record: Record, fit: Fit, tracks: list[int], whitener: np.ndarray
) -> Record:
    """Add the filters that give the sources' waveforms, as they are at their peaks."""
    problem, fields, candidates, masses = fit.prepared.problem, [], [], []
    for k, source in zip(tracks, record.sources, strict=True):
        step, axis = (
            record.step_at(source.summary.peak_time),
            source.summary.orientation,
        )
        fields.append(axis @ gain_at(fit.prepared, fit.places[k], [step])[0])
        row = source.maps[[step]]
        gain = axis @ problem.gain[row.indices]
        candidates.append(gain * problem.gain_norm[row.indices, None])
        masses.append(row.data)
    # They are meant for single trials, beside whose noise the head's error is less.
    sizes = np.array([[x.summary.peak_amplitude] for x in record.sources])
    errors = problem.head_error.covariance(sizes * fields) / max(record.nave, 1)
    filters = spatial_filters(np.array(fields), np.eye(len(errors)) + errors)
    inward = whitener.T @ fit.head.basis @ problem.noise.whitener
    leaks = crosstalk(filters, candidates, masses)
    return replace(record, filters=filters @ inward.T, crosstalk=leaks)


def _field(
    head: Head, prepared: Prepared, place: Places, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples at which a source is on, and its field at each."""
    samples = np.flatnonzero(moments.any(1))
    steps = prepared.step_of_sample[samples]
    points, columns = np.unique(place.anchors[steps], return_inverse=True)
    shares = np.zeros((len(samples), len(points)))
    rows = np.arange(len(samples))[:, None]
    np.add.at(shares, (rows, columns.reshape(len(samples), -1)), place.weights[steps])
    currents = (shares[..., None] * moments[samples, None]).reshape(len(samples), -1)
    return samples, currents @ head.fields(points).reshape(3 * len(points), -1)


def _list_sources(
    fit: Fit, tracks: list[Track], mark: float | None, rng: np.random.Generator
) -> dict[int, SourceRecord]:
    """Describe the tracks by their numbers, in the order in which they are listed."""
    moments, sources, ranks = fit.moments, {}, {}
    for k, drawn in enumerate(draw_courses(moments, fit.prepared, rng)):
        course, noise, gain = (
            moments.step_courses[k],
            moments.step_noise[k],
            fit.gain(k),
        )
        lobe, score, assumed = slice(None), 0.0, tracks[k].assumed
        supported, time = supported_steps(course, noise, tracks[k].active), mark
        if assumed and assumed.expectation.is_guess:
            supported, time = (
                tracks[k].active,
                fit.step_times[assumed.expectation.step].item(),
            )
        if time is not None:
            lags = fit.step_times - time
            found = marked_deflection(course * gain, noise * gain, supported, lags)
            lobe, score = found or (lobe, score)
        if assumed and assumed.expectation.is_guess:  # it peaks at about its time
            near = np.flatnonzero(np.abs(lags) <= np.abs(lags).min() + GUESS_REACH)
            start, stop = lobe.indices(len(lags))[:2]
            start, stop = max(start, near[0]), min(stop, near[-1] + 1)
            lobe = slice(start, stop) if start < stop else slice(near[0], near[-1] + 1)
        sources[k] = _describe(fit, k, tracks[k], lobe, drawn, rng)
        later = mark is not None and is_later(sources[k].summary, mark)
        ranks[k] = (
            _stated_rank(fit, assumed),
            later,
            -score * (not later),
            -fit.explained[k],
        )
    return {k: sources[k] for k in sorted(ranks, key=ranks.__getitem__)}


def _stated_rank(fit: Fit, assumed: Assumed | None) -> float:
    """Put a best guess first, and then the expected sources as they were stated."""
    if assumed is None:
        return np.inf
    if assumed.expectation.is_guess:
        return -1
    return 2 * fit.prepared.problem.expected.index(assumed.expectation) + assumed.column


def _draw_rises(
    fit: Fit, k: int, track: Track, lobe: slice, span: slice, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return draws of the onset and half-rise, and the steps that may hold the peak.

    Half-rise and peak are those of ``lobe``. Clear lobes before it count for the onset.
    """
    moments, inside = fit.moments, np.zeros(len(track.active), bool)
    inside[lobe] = True
    strong = strong_steps(moments.step_fields[k], track.active & inside)
    so_far = np.logical_or.accumulate(inside[::-1])[::-1]
    clear = np.abs(moments.step_courses[k]) > CLEAR_LOBE * moments.step_noise[k]
    leading = strong | (clear & track.active & so_far & ~inside)
    times, gain = fit.step_times[span], fit.gain(k)[span]
    onsets, half_rises = onsets_and_half_rises(
        draws * so_far[span],
        times,
        field=(moments.step_courses[k] * so_far)[span] * gain,
        noise=moments.step_noise[k, span] * gain,
        gain=gain,
        strong=leading[span],
        step=fit.prepared.problem.step,
    )
    if not inside.all():
        # An earlier lobe of the same sign may not have fallen to half.
        own = draws * (np.arange(len(inside)) >= lobe.start - 1)[span]
        half_rises = rise_times(own, times, strong[span], HALF_RISE_SHARE)
    return onsets, half_rises, strong


def _describe(
    fit: Fit,
    k: int,
    track: Track,
    lobe: slice,
    drawn: tuple[slice, np.ndarray],
    rng: np.random.Generator,
) -> SourceRecord:
    times, prepared, moments = fit.times, fit.prepared, fit.moments
    steps, grid = prepared.step_of_sample, fit.head.grid
    place, step_times = fit.places[k], fit.step_times
    maps = fit.maps[k]
    volumes = np.zeros(len(track.active))
    for step in np.flatnonzero(track.active).tolist():
        volumes[step] = grid.volumes[credible_points(maps, step, 0.95)].sum()

    course, noise = moments.step_courses[k], moments.step_noise[k]
    supported = supported_steps(course, noise, track.active)
    onsets, half_rises, strong = _draw_rises(fit, k, track, lobe, *drawn)
    # Between steps the course is only interpolated.
    onsets += rng.uniform(-0.5, 0.5, len(onsets)) * prepared.problem.step
    onsets = np.where(onsets < times[0], -np.inf, onsets)
    low, onset, high = np.quantile(onsets, [0.05, 0.5, 0.95], method="nearest")
    half_rise = max(np.quantile(half_rises, 0.5, method="nearest"), onset)
    since = first_supported(supported[: lobe.stop], course[: lobe.stop])
    peak_step = np.where(strong, np.abs(course), -1).argmax()
    peak = np.where(steps == peak_step, np.abs(moments.courses[k]), -1).argmax()
    sign = -1 if course[peak_step] < 0 else 1

    def position_at(time: float) -> np.ndarray:
        return place.positions[np.abs(step_times - max(time, times[0])).argmin()]

    assumed = ""
    if track.assumed:
        assumed = BEST_GUESS if track.assumed.expectation.is_guess else EXPECTED
    summary = Source(
        probability=track.assumed.support if track.assumed else track.probability,
        explained=float(fit.explained[k]),
        peak_time=float(times[peak]),
        peak_amplitude=float(np.linalg.norm(moments.vectors[k, peak])),
        onset=float(onset),
        onset_interval=(float(low), float(high)),
        half_rise_time=float(half_rise),
        supported_from=np.nan if since is None else float(times[prepared.edges[since]]),
        onset_position=position_at(onset),
        half_rise_position=position_at(half_rise),
        peak_position=place.positions[peak_step],
        orientation=sign * moments.orientations[k],
        gof=float(fit.gof[peak]),
        region_volume=float(volumes[peak_step]),
        move_probability=track.move_probability,
        assumed=assumed,
    )
    active = track.active[steps]
    return SourceRecord(
        summary=summary,
        active=active,
        supported=supported[steps],
        positions=place.positions[steps],
        moments=moments.vectors[k],
        conf={"vol": volumes[steps[active]]} | _limits(fit, k, place, active),
        course=sign * moments.courses[k],
        course_error=moments.errors[k],
        maps=maps,
        onset_draws=onsets,
    )


def _limits(
    fit: Fit, k: int, place: Places, active: np.ndarray
) -> dict[str, np.ndarray]:
    """Return 95% limits along the dipole, in depth, and across both, as MNE does."""
    steps = fit.prepared.step_of_sample[active]
    long = fit.moments.orientations[k]
    outward = place.positions[steps] - fit.head.grid.positions.mean(0)
    # The first axis of a QR factorisation keeps its direction; the rest complete it.
    spanning = np.stack(np.broadcast_arrays(long, outward), axis=-1)
    axes = np.linalg.qr(spanning, mode="complete")[0]

    def half_widths(covariances: np.ndarray) -> np.ndarray:
        variances = np.einsum("tia,tij,tja->at", axes, covariances[steps], axes)
        return _Z95 * np.sqrt(np.maximum(variances, 0))

    along, depth, across = half_widths(place.covariances)
    return {
        "depth": depth,
        "long": along,
        "trans": across,
        "qlong": _Z95 * fit.moments.errors[k, active],
        "qtrans": half_widths(fit.moments.covariances[k])[2],
    }
