"""Reasons to doubt a result, in plain words."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._inputs.head import Head
from .._inputs.problem import Prepared
from .._inputs.samples.recording import Recording
from .._model.evidence import most_power, orthonormal
from .._model.geometry import depths
from .._model.posterior import Posterior
from .._sources.record import Record
from .._utils.diagnostic import Diagnostic
from .._utils.messages import advice
from .._utils.mne_objects import sensor_types
from .constants import THRESHOLDS

_N_SCANNED = 8  # the loudest steps, in which a dipole is sought


def diagnose(
    head: Head,
    recording: Recording,
    prepared: Prepared,
    posterior: Posterior,
    record: Record,
) -> tuple[Diagnostic, ...]:
    """Collect every diagnostic of one result."""
    unexplained = list(_unexplained_field(recording, prepared, record))
    return (
        *head.diagnostics,
        *recording.diagnostics,
        *_covariance(recording, prepared),
        *template_doubt(head),
        *_chains(posterior),
        *_count_at_cap(record),
        *_poor_fit(recording, record, bool(unexplained)),
        *unexplained,
        *_too_short(recording, prepared, record),
        *_edge(record, prepared.problem.location_prior > 0),
        *_twins(record),
        *_deep_in_eeg(record),
        *_collapsed_weights(record.times, posterior),
    )


def _collapsed_weights(times: np.ndarray, posterior: Posterior) -> Iterator[Diagnostic]:
    """Tell of samples whose maps rest on too few particles."""
    if posterior.particles and (collapsed := posterior.particles.collapsed).any():
        yield Diagnostic(
            "weights_collapsed",
            f"The particle weights collapsed at {collapsed.sum()} of {len(times)} "
            f"samples ({_span(times[collapsed])}), so the maps there are more "
            "confident than the data allow."
            + advice(
                "raise n_particles and n_subsample, check that "
                'prior.strength_range holds the sources, or use method="grid".'
            ),
        )


def _span(times: np.ndarray) -> str:
    first, last = (round(1e3 * time) for time in (times[0], times[-1]))
    return f"at {first} ms" if first == last else f"between {first} and {last} ms"


def _lie(numbers: list[int]) -> str:
    others = ", ".join("{}" for _ in numbers[1:])
    return f"Sources {others} and {{}} lie" if others else "Source {} lies"


def _covariance(recording: Recording, prepared: Prepared) -> Iterator[Diagnostic]:
    if recording.baseline is None:
        return
    # As the noise is, by the trials' scatter: an earlier spike is in their mean alone.
    quiet = recording.baseline if recording.residuals is None else recording.residuals
    variance = float(np.mean(quiet**2))
    if not 1 / THRESHOLDS.noise_factor < variance < THRESHOLDS.noise_factor:
        seen = f"The whitened baseline has variance {variance:.2g}, not 1"
    elif prepared.problem.noise.slope > THRESHOLDS.noise_slope:
        seen = "The baseline holds brain activity that the estimate lacks"
    else:
        return
    yield Diagnostic(
        "covariance_mismatch",
        f"The noise estimate does not fit the baseline. {seen}. The noise was "
        "measured in the baseline instead."
        + advice(
            "check that cov comes from data with the same filters, and evoked.nave."
        ),
    )


def template_doubt(head: Head) -> Iterator[Diagnostic]:
    """Say what a template head costs."""
    if head.model == "template":
        yield Diagnostic(
            "template_head",
            "The head is a template, not this person's. Regions are widened for "
            "that, and positions may still be off by 10 to 20 mm. Two sources that "
            "fire together often come out as one, between them.",
        )


def _chains(posterior: Posterior) -> Iterator[Diagnostic]:
    if posterior.disagreement > THRESHOLDS.disagreement:
        yield Diagnostic(
            "chains_disagree",
            "Answers with different numbers of sources fit about equally well, such as "
            "one source that moves and two that take turns. The probabilities mix "
            "them and are rough. A larger average can tell them apart.",
        )


def _count_at_cap(record: Record) -> Iterator[Diagnostic]:
    counts = record.count_probability[record.step_of_sample]
    full = counts[:, -1] > 0.5
    if full.any():
        yield Diagnostic(
            "count_at_cap",
            f"The number of dipoles is at its limit of {counts.shape[1] - 1} "
            f"{_span(record.times[full])}. There may be more sources, and then the "
            "ones found are pulled towards them. Or the noise estimate or the "
            "head model is wrong." + advice("raise max_dipoles, if it is below 5."),
        )


def _poor_fit(
    recording: Recording, record: Record, is_plain: bool
) -> Iterator[Diagnostic]:
    """Compare the residual with the noise, where the signal is strong."""
    power = (recording.white**2).sum(1)
    baseline = recording.baseline
    noise = record.rank if baseline is None else (baseline**2).sum(1).mean()
    left, signal = record.misfit - noise, power - noise
    poor = (signal > 0.5 * signal.max()) & (
        left > np.maximum(THRESHOLDS.unexplained * signal, 2 * noise)
    )
    # Background alone often outgrows its baseline that far, and is no signal.
    if poor[peak := signal.argmax()] and (is_plain or record.has_source_at(peak)):
        share = left[poor].sum() / signal[poor].sum()
        yield Diagnostic(
            "poor_fit",
            f"The dipoles leave {min(share, 1):.0%} of the signal unexplained "
            f"{_span(record.times[poor])}. The activity may be widespread or an "
            "artefact, a channel may be bad, or the head model may be wrong. Look "
            "at the residual.",
        )


def _unexplained_field(
    recording: Recording, prepared: Prepared, record: Record
) -> Iterator[Diagnostic]:
    """Find a field that stands out from the baseline at a time when no source is on."""
    sd, whitened = recording.baseline_sd, (prepared.problem.data**2).mean(1)
    power = whitened[record.step_of_sample] / THRESHOLDS.plain_when_whitened**2
    if sd is not None and sd.any():
        # Whitening hides a field that the background shares.
        on_sensors = np.mean((recording.data[sd > 0].T / sd[sd > 0]) ** 2, axis=1)
        power = np.maximum(power, on_sensors / THRESHOLDS.plain**2)
    if power.max() <= 1:
        power = _dipolar_power(prepared, record)[record.step_of_sample]
    if power[peak := power.argmax()] > 1 and not record.has_source_at(peak):
        yield Diagnostic(
            "unexplained_field",
            f"A plain field {_span(record.times[[peak]])} is left unexplained. It "
            "could not be told from a burst of the background, a drift or an artefact, "
            "which does not mean that there is no source. Look at the traces. A larger "
            "average, or a longer quiet baseline, can tell.",
        )


def _dipolar_power(prepared: Prepared, record: Record) -> np.ndarray:
    """Return what one dipole explains of each loud step, over what would be plain.

    A weak spike is lost in the mean over all directions, but not in its own three.
    """
    problem = prepared.problem
    variances = (problem.filtered**2).mean(1)
    loud, power = np.argsort(-variances)[:_N_SCANNED], np.zeros(len(variances))
    if not record.has_source_at(prepared.edges[loud[0]]):
        bases = orthonormal(problem.gain, 1e-4)
        power[loud] = most_power(bases, problem.filtered[loud])
    return power / (THRESHOLDS.plain_dipole**2 * max(np.median(variances), 1))


def _too_short(
    recording: Recording, prepared: Prepared, record: Record
) -> Iterator[Diagnostic]:
    if record.sources:
        return
    problem, baseline = prepared.problem, record.settings["baseline"]
    least = THRESHOLDS.min_independent_steps * problem.noise.correlation_time
    is_brief = baseline and np.ptp(baseline) < THRESHOLDS.min_baseline
    if len(problem.data) < least:
        part, span = "window", record.times
    elif is_brief and recording.residuals is None:
        part, span = "baseline", np.array(baseline)
    else:
        return
    yield Diagnostic(
        "too_short",
        f"The {part} ({_span(span)}) is too short to tell a source from the noise, so "
        "finding none says little. Use a longer one.",
    )


def _edge(record: Record, allowed: np.ndarray) -> Iterator[Diagnostic]:
    """Find sources whose neighbouring points all lie to one side."""
    grid = record.grid
    if grid.kind not in ("volume", "discrete"):
        return
    at_edge = []
    for k, source in enumerate(record.sources):
        offsets = (grid.positions - source.summary.peak_position) / grid.spacing
        near = offsets[(np.vecdot(offsets, offsets) < 3**2) & allowed]
        if len(near) and np.linalg.norm(near.mean(0)) > 0.85:
            at_edge.append(k)
    if at_edge:
        yield Diagnostic(
            "source_at_edge",
            f"{_lie(at_edge)} at the edge of the grid. The true "
            "place may be outside, as for an eye, muscle or electrode artefact. "
            "Check the coregistration, and that the grid covers the whole brain.",
            at_edge,
        )


def _twins(record: Record) -> Iterator[Diagnostic]:
    """Find neighbours with one time course, as a wide patch of cortex gives."""
    pairs = []
    for (i, one), (j, other) in combinations(enumerate(record.sources), 2):
        gap = np.linalg.norm(one.summary.peak_position - other.summary.peak_position)
        sizes = np.linalg.norm(one.course) * np.linalg.norm(other.course)
        alike = abs(one.course @ other.course) > THRESHOLDS.twin_correlation * sizes
        if gap < THRESHOLDS.twin_distance and alike:
            pairs.append((i, j))
    if pairs:
        yield Diagnostic(
            "twin_sources",
            f"Sources {'; '.join('{} and {}' for _ in pairs)} lie close together and "
            "have nearly the same time course. They may be one wide patch of cortex, "
            "whose centre can lie outside both regions.",
            np.ravel(pairs),
        )


def _deep_in_eeg(record: Record) -> Iterator[Diagnostic]:
    if not record.sources or set(sensor_types(record.info)) != {"eeg"}:
        return
    positions = np.array([x.summary.peak_position for x in record.sources])
    is_deep = depths(positions, record.grid.positions) > THRESHOLDS.deep
    if deep := np.flatnonzero(is_deep).tolist():
        yield Diagnostic(
            "deep_source",
            f"{_lie(deep)} deep in the brain. In EEG, two shallow "
            "sources that fire together can give nearly the same field, and its "
            "region does not allow for that. More spikes or trials, or MEG, can tell "
            "them apart.",
            deep,
        )
