"""From an engine's posterior to the record of a result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._inputs.head import Head
from .._inputs.problem import Prepared
from .._inputs.recording import Recording
from .._model.noise import average_steps
from .._model.posterior import Posterior, Track
from .diagnostics import diagnose
from .moments import Moments, draw_courses, estimate_moments
from .onsets import (
    HALF_RISE_SHARE,
    ONSET_SHARE,
    first_supported,
    rise_times,
    strong_steps,
    supported_steps,
)
from .positions import Places, credible_points, locate, shift_matrix
from .record import Record, Source, SourceRecord
from .subgrid import sharpen

_Z95 = 1.96


@dataclass(frozen=True)
class _Fit:
    """What the description of every source draws on."""

    head: Head
    times: np.ndarray
    prepared: Prepared
    moments: Moments
    shift: csr_array
    gof: np.ndarray
    explained: np.ndarray


def make_record(
    head: Head,
    recording: Recording,
    prepared: Prepared,
    posterior: Posterior,
    settings: dict[str, Any],
    rng: np.random.Generator,
) -> Record:
    """Describe a posterior, and for the particle method its filter's too."""
    likelihood = posterior.likelihood or prepared.problem.likelihood
    prepared = replace(
        prepared, problem=replace(prepared.problem, likelihood=likelihood)
    )
    settings = settings | {"model_error": likelihood.model_error}
    describe = partial(_make_estimate, head, recording, prepared, settings, rng)
    if (run := posterior.particles) is None:
        return describe(posterior)
    settings["n_incompatible"] = int(run.n_incompatible)
    return replace(
        describe(posterior),
        filtered=describe(run.filtered),
        weighting=run.weighting,
        effective_sample_size=run.effective_sample_size,
    )


def _make_estimate(
    head: Head,
    recording: Recording,
    prepared: Prepared,
    settings: dict[str, Any],
    rng: np.random.Generator,
    posterior: Posterior,
) -> Record:
    problem, tracks = prepared.problem, posterior.tracks
    shift = shift_matrix(problem, posterior.intensity, prepared.position_error)
    places = [locate(track, problem, prepared.position_error) for track in tracks]
    whitener = head.whitener * np.sqrt(recording.nave)
    fitted, explained = np.zeros_like(recording.data), np.zeros(len(tracks))
    if tracks:
        sharpen(prepared, places, np.array([track.active for track in tracks]))
        moments = estimate_moments(prepared, tracks, places)
        weighted = recording.white @ whitener / (recording.white**2).sum()
        for k, place in enumerate(places):
            samples, field = _field(head, prepared, place, moments.vectors[k])
            fitted[:, samples] += field.T
            explained[k] = np.clip(np.vdot(weighted[samples], field), 0, 1)
    misfit = ((recording.white - (whitener @ fitted).T) ** 2).sum(1)
    power = (recording.white**2).sum(1)
    gof = 100 * np.clip((power - misfit) / np.maximum(power, 1e-300), 0, 1)
    sources = []
    if tracks:
        fit = _Fit(head, recording.times, prepared, moments, shift, gof, explained)
        order = np.argsort(-explained, kind="stable")
        sources = [_describe(fit, k, tracks[k], places[k], rng) for k in order]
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
        intensity=np.ascontiguousarray(posterior.intensity @ shift),
        draws=posterior.draws,
        sources=sources,
        diagnostics=(),
        settings=settings,
    )
    return replace(
        record, diagnostics=diagnose(head, recording, prepared, posterior, record)
    )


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


def _describe(
    fit: _Fit, k: int, track: Track, place: Places, rng: np.random.Generator
) -> SourceRecord:
    times, prepared, moments = fit.times, fit.prepared, fit.moments
    steps, grid = prepared.step_of_sample, fit.head.grid
    step_times = average_steps(times[:, None], prepared.edges)[:, 0]
    maps = track.maps.astype(np.float32) @ fit.shift
    volumes = np.zeros(len(track.active))
    for step in np.flatnonzero(track.active).tolist():
        volumes[step] = grid.volumes[credible_points(maps, step, 0.95)].sum()

    course = moments.step_courses[k]
    strong = strong_steps(moments.step_fields[k], track.active)
    span, draws = draw_courses(moments, k, prepared, rng)
    onsets = rise_times(draws, step_times[span], strong[span], ONSET_SHARE)
    # Between steps the course is only interpolated.
    onsets += rng.uniform(-0.5, 0.5, len(onsets)) * prepared.problem.step
    onsets = np.where(onsets < times[0], -np.inf, onsets)
    low, onset, high = np.quantile(onsets, [0.05, 0.5, 0.95], method="nearest")
    half_rises = rise_times(draws, step_times[span], strong[span], HALF_RISE_SHARE)
    half_rise = max(np.quantile(half_rises, 0.5, method="nearest"), onset)
    supported = supported_steps(course, moments.step_noise[k], track.active)
    since = first_supported(supported, course)
    peak_step = np.where(strong, np.abs(course), -1).argmax()
    peak = np.where(steps == peak_step, np.abs(moments.courses[k]), -1).argmax()
    sign = -1 if course[peak_step] < 0 else 1

    def position_at(time: float) -> np.ndarray:
        return place.positions[np.abs(step_times - max(time, times[0])).argmin()]

    summary = Source(
        probability=track.probability,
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
    fit: _Fit, k: int, place: Places, active: np.ndarray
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
