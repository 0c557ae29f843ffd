"""From an engine's posterior to the record of a result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._inputs.head import Head
from .._inputs.problem import Prepared
from .._inputs.samples.recording import Recording
from .._model.noise import average_steps
from .._model.posterior import Posterior, Track
from .._model.problem import Problem
from .courses import draw_courses
from .moments import Moments, estimate_moments, gain_at
from .onsets import (
    CLEAR_LOBE,
    HALF_RISE_SHARE,
    first_supported,
    onsets_and_half_rises,
    rise_times,
    strong_steps,
    supported_steps,
)
from .phases import guessed_lobe, is_later, marked_deflection, nearness
from .positions import Places, locate, region_volumes, shift_matrix, shifted_maps
from .record import BEST_GUESS, EXPECTED, Record, Source, SourceRecord
from .subgrid import sharpen
from .waveforms import crosstalk, spatial_filters

_Z95 = 1.96


@dataclass(frozen=True)
class Fit:
    """What the description of every source draws on."""

    head: Head
    times: np.ndarray
    step_times: np.ndarray  # of the middle of each step
    prepared: Prepared
    moments: Moments
    places: list[Places]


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
    maps = [shifted_maps(track, problem, shift) for track in tracks]
    intensity = posterior.intensity @ shift
    for track, own in zip(tracks, maps, strict=True):
        if track.assumed:
            change = own - track.maps @ shift
            intensity = np.maximum(intensity + change, 0, dtype="f4")
    whitener = head.whitener * np.sqrt(recording.nave)
    power = (recording.white**2).sum(1)
    record = Record(
        times=recording.times,
        step_of_sample=prepared.step_of_sample,
        info=head.info,
        nave=recording.nave,
        grid=head.grid,
        data=recording.data,
        fitted=np.zeros_like(recording.data),
        gof=np.zeros(len(power)),
        misfit=power,
        rank=len(whitener),
        count_probability=posterior.count_probability,
        intensity=np.ascontiguousarray(intensity),
        draws=posterior.draws,
        sources=[],
        diagnostics=(),
        settings=settings,
        mark=mark,
    )
    if not tracks:
        return record, None, []

    step_times = average_steps(record.times[:, None], prepared.edges)[:, 0]
    focus = None if mark is None else nearness(step_times - mark)
    places = [locate(track, problem, prepared.position_error) for track in tracks]
    # One source's head error would leak into the course of another.
    cleaned = prepared.without(posterior.errors)
    sharpen(cleaned, places, np.array([track.active for track in tracks]))
    moments = estimate_moments(cleaned, tracks, places, focus)
    fit = Fit(head, record.times, step_times, prepared, moments, places)

    weighted, explained = recording.white @ whitener / (recording.white**2).sum(), []
    for k in range(len(tracks)):
        samples, field = _field(fit, k)
        record.fitted[:, samples] += field.T
        explained.append(float(np.clip(np.vdot(weighted[samples], field), 0, 1)))
    misfit = ((recording.white - (whitener @ record.fitted).T) ** 2).sum(1)
    gof = 100 * np.clip((power - misfit) / np.maximum(power, 1e-300), 0, 1)
    record = replace(record, gof=gof, misfit=misfit)

    sources, ranks, later = {}, {}, {}
    for k, drawn in enumerate(draw_courses(moments, prepared, rng)):
        sources[k], score = _describe(
            fit, k, tracks[k], maps[k], explained[k], drawn, record, rng
        )
        later[k] = mark is not None and is_later(sources[k].summary, mark)
        stated = _stated_rank(tracks[k], problem)
        ranks[k] = stated, later[k], 0 if later[k] else -score, -explained[k]
    order = sorted(ranks, key=ranks.__getitem__)
    numbers = tuple(number for number, k in enumerate(order) if later[k])
    record = replace(record, sources=[sources[k] for k in order], later_sources=numbers)
    return _with_filters(record, fit, order, whitener), fit, order


def _with_filters(
    record: Record, fit: Fit, tracks: list[int], whitener: np.ndarray
) -> Record:
    """Add the filters that give the sources' waveforms, as they are at their peaks."""
    problem, fields, candidates, masses = fit.prepared.problem, [], [], []
    for k, source in zip(tracks, record.sources, strict=True):
        step = record.step_at(source.summary.peak_time)
        axis = source.summary.orientation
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


def _field(fit: Fit, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples at which a source is on, and its field at each."""
    place, moments = fit.places[k], fit.moments.vectors[k]
    samples = np.flatnonzero(moments.any(1))
    steps = fit.prepared.step_of_sample[samples]
    points, columns = np.unique(place.anchors[steps], return_inverse=True)
    shares = np.zeros((len(samples), len(points)))
    rows = np.arange(len(samples))[:, None]
    np.add.at(shares, (rows, columns.reshape(len(samples), -1)), place.weights[steps])
    currents = (shares[..., None] * moments[samples, None]).reshape(len(samples), -1)
    return samples, currents @ fit.head.fields(points).reshape(3 * len(points), -1)


def _stated_rank(track: Track, problem: Problem) -> float:
    """Put a best guess first, and then the expected sources as they were stated."""
    if (assumed := track.assumed) is None:
        return np.inf
    if assumed.expectation.is_guess:
        return -1
    return 2 * problem.expected.index(assumed.expectation) + assumed.column


def _describe(
    fit: Fit,
    k: int,
    track: Track,
    maps: csr_array,
    explained: float,
    drawn: tuple[slice, np.ndarray],
    record: Record,
    rng: np.random.Generator,
) -> tuple[SourceRecord, float]:
    """Describe track ``k``, and score its deflection at the mark."""
    times, step_times, prepared = fit.times, fit.step_times, fit.prepared
    moments, place, steps = fit.moments, fit.places[k], record.step_of_sample
    course, noise = moments.step_courses[k], moments.step_noise[k]
    gains = moments.orientations[k] @ gain_at(prepared, place, slice(None))
    gain = np.linalg.norm(gains, axis=1)  # of its field, per A·m of its course
    supported = supported_steps(course, noise, track.active)
    lobe, score, assumed = slice(None), 0.0, EXPECTED if track.assumed else ""
    if track.assumed and track.assumed.expectation.is_guess:
        lags = step_times - step_times[track.assumed.expectation.step]
        lobe, score = marked_deflection(course * gain, noise * gain, track.active, lags)
        lobe, assumed = guessed_lobe(lobe, lags), BEST_GUESS
    elif record.mark is not None:
        lags = step_times - record.mark
        lobe, score = marked_deflection(course * gain, noise * gain, supported, lags)
    onsets, half_rises, strong = _draw_rises(fit, k, track.active, gain, lobe, *drawn)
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

    volumes = region_volumes(maps, track.active, record.grid.volumes)
    support = track.assumed.support if track.assumed else track.probability
    summary = Source(
        probability=float(support),
        explained=explained,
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
        gof=float(record.gof[peak]),
        region_volume=float(volumes[peak_step]),
        move_probability=float(track.move_probability),
        assumed=assumed,
    )
    active = track.active[steps]
    source = SourceRecord(
        summary=summary,
        active=active,
        supported=supported[steps],
        positions=place.positions[steps],
        moments=moments.vectors[k],
        conf={"vol": volumes[steps[active]]} | _limits(fit, k, active),
        course=sign * moments.courses[k],
        course_error=moments.errors[k],
        maps=maps,
        onset_draws=onsets,
    )
    return source, score


def _draw_rises(
    fit: Fit,
    k: int,
    active: np.ndarray,
    gain: np.ndarray,
    lobe: slice,
    span: slice,
    draws: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return draws of the onset and half-rise, and the steps that may hold the peak.

    Half-rise and peak are those of ``lobe``. Clear lobes before it count for the onset.
    """
    course, noise = fit.moments.step_courses[k], fit.moments.step_noise[k]
    index, times = np.arange(len(active)), fit.step_times[span]
    start, stop, _ = lobe.indices(len(active))
    so_far, inside = index < stop, (index >= start) & (index < stop)
    strong = strong_steps(fit.moments.step_fields[k], active & inside)
    earlier = active & (index < start) & (np.abs(course) > CLEAR_LOBE * noise)
    onsets, half_rises = onsets_and_half_rises(
        draws * so_far[span],
        times,
        field=(course * so_far * gain)[span],
        noise=(noise * gain)[span],
        gain=gain[span],
        strong=(strong | earlier)[span],
        step=fit.prepared.problem.step,
    )
    if not inside.all():
        # An earlier lobe of the same sign may not have fallen to half.
        own = draws * (index >= start - 1)[span]
        half_rises = rise_times(own, times, strong[span], HALF_RISE_SHARE)
    return onsets, half_rises, strong


def _limits(fit: Fit, k: int, active: np.ndarray) -> dict[str, np.ndarray]:
    """Return 95% limits along the dipole, in depth, and across both, as MNE does."""
    steps, place = fit.prepared.step_of_sample[active], fit.places[k]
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
