"""From a seizure's rhythms to the record of a result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy.sparse import csr_array

from .._diagnostics.widespread import sloreta
from .._inputs.head import Head
from .._model.walk import walk_matrix
from .._sources.positions import credible_points
from .._sources.record import Record, Source, SourceRecord, Widespread
from .._sources.waveforms import crosstalk, spatial_filters
from .._utils.diagnostic import Diagnostic
from .constants import DEFAULTS
from .inference.seizure import Analysis, Found, Seizure
from .inference.spectra import synthesise

_N_DRAWS, _FAINT = 256, 1e-6
_RIVALS = {
    "eyes": "blinks or eye movements",
    "channel": "a fault in one channel",
    "alpha": "the normal alpha rhythm",
    "chewing": "chewing",
    "faint": "too faint to tell from a change of the background",
    "unclear": "too slow, or too unlike one dipole's field",
}


def make_record(
    analysis: Analysis,
    head: Head,
    fwd: mne.Forward,
    data: np.ndarray,
    tmin: float,
    settings: dict[str, Any],
    notes: Sequence[Diagnostic],
) -> Record:
    """Run the analysis of ``data`` (n_channels, n_times), and describe it."""
    seizure, centres = analysis.run(), analysis.spectra.times
    times = tmin + np.arange(data.shape[1]) / head.info["sfreq"]
    steps = np.searchsorted((centres[1:] + centres[:-1]) / 2, times)
    n_steps, grid = steps[-1] + 1, head.grid
    # Rows are scaled first, as MEG and EEG differ by many orders of magnitude.
    scale = np.abs(head.whitener).max(0) + (~head.whitener.any(0))
    outward = (np.linalg.pinv(head.whitener / scale, 1e-6) @ head.basis).T / scale
    fitted, sources, fields = np.zeros_like(data), [], []
    white = head.whitener @ data
    draws = np.full((_N_DRAWS, n_steps, DEFAULTS.max_rhythms), -1, np.int32)
    counts = np.eye(DEFAULTS.max_rhythms + 1)[np.zeros(n_steps, int)]
    for k, found in enumerate(seizure.rhythms):
        wave = synthesise(analysis.spectra, found.envelope.waves, times)
        wave *= _active(found, centres)[steps]
        fitted += np.outer(found.verdict.field @ outward, wave)
        if seizure.is_widespread:
            continue
        share = wave @ wave / np.sum(white**2)
        source = _source(analysis, found, head, times, steps, wave, share, settings)
        on = source.maps.sum(1)[:, None].clip(0, 1)
        counts = counts * (1 - on) + np.roll(counts, 1, axis=1) * on
        points = analysis.rng.choice(len(grid.positions), _N_DRAWS, p=found.verdict.map)
        is_on = analysis.rng.random((_N_DRAWS, 1)) < on.T
        draws[..., k] = np.where(is_on, points[:, None], -1)
        sources.append(source)
        fields.append(found.verdict.field * (wave @ wave) / (wave @ source.course))
    misfit, power = (np.sum(x**2, 0) for x in (white - head.whitener @ fitted, white))
    gof = 100 * np.clip(1 - misfit / np.maximum(power, 1e-300), 0, 1)
    for k, x in enumerate(sources):
        fit = float(gof[times.searchsorted(x.summary.peak_time)])
        sources[k] = replace(x, summary=replace(x.summary, gof=fit))
    intensity = np.zeros((n_steps, len(grid.positions)), np.float32)

    def largest(found: Found) -> str:
        sizes = np.abs(found.rhythm.seen.field @ outward * scale)
        return head.info.ch_names[sizes.argmax()]

    widespread = None
    if seizure.is_widespread:
        start = max(seizure.rhythms[0].start, tmin)
        cov = mne.make_ad_hoc_cov(head.info, verbose="error")
        field = seizure.rhythms[0].rhythm.seen.field @ outward
        widespread = Widespread(np.nan, start, sloreta(fwd, cov, head.info, field))
    record = Record(
        times=times,
        step_of_sample=steps,
        info=head.info,
        nave=1,
        grid=grid,
        data=data,
        fitted=fitted,
        gof=gof,
        misfit=misfit,
        rank=len(white),
        count_probability=counts,
        intensity=sum((x.maps.toarray() for x in sources), intensity),
        draws=draws,
        sources=sources,
        diagnostics=(
            *head.diagnostics,
            *notes,
            *_diagnose(analysis, seizure, times, largest),
        ),
        settings=settings | {"noise_level": float(np.median(misfit)) / len(white)},
        widespread=widespread,
    )
    return (
        _with_filters(record, analysis, head, np.array(fields)) if sources else record
    )


def _with_filters(
    record: Record, analysis: Analysis, head: Head, fields: np.ndarray
) -> Record:
    """Add the filters for ``fields`` (n_sources, n_directions), which are per A·m."""
    sizes = np.array([[x.summary.peak_amplitude] for x in record.sources])
    noise = analysis.spectra.noise.mean((0, 1))
    errors = analysis.fields.error.covariance(sizes * fields)
    filters = spatial_filters(fields, noise + errors)
    gain = head.gain * head.gain_norm[:, None, None]
    candidates = [x.summary.orientation @ gain for x in record.sources]
    leaks = crosstalk(filters, candidates, [x.maps.sum(0) for x in record.sources])
    inward = head.inward
    return replace(record, filters=filters @ inward.T, crosstalk=leaks)


def _active(found: Found, centres: np.ndarray) -> np.ndarray:
    """Mark the steps at which it is on, and the faint ones since its onset."""
    on = found.envelope.on
    return on | ((centres > found.onset - DEFAULTS.window / 2) & (on.cumsum() == 0))


def _source(
    analysis: Analysis,
    found: Found,
    head: Head,
    times: np.ndarray,
    steps: np.ndarray,
    wave: np.ndarray,
    explained: float,
    settings: dict[str, Any],
) -> SourceRecord:
    verdict, envelope, grid = found.verdict, found.envelope, head.grid
    centres, point = analysis.spectra.times, verdict.map.argmax()
    mass = verdict.map @ walk_matrix(
        grid.positions,
        analysis.fields.prior,
        settings["position_error"],
        grid.spacing,
        origins=verdict.map > _FAINT,
    )
    mass = csr_array((mass * (mass > _FAINT) / mass[mass > _FAINT].sum())[None])
    active, probability = _active(found, centres), verdict.of_brain
    on = probability * active * np.maximum(found.rhythm.path.on, 0.5)
    maps = (csr_array(on[: steps[-1] + 1, None]) @ mass).astype(np.float32)
    volume = float(grid.volumes[credible_points(mass, 0, 0.95)].sum())
    # A twentieth of the strongest orientation is as silent as MEG's radial one.
    moment = (
        verdict.field @ np.linalg.pinv(head.gain[point], 0.05) / head.gain_norm[point]
    )
    size, active = np.linalg.norm(moment), active[steps]
    near = np.abs(steps - (envelope.size * envelope.on).argmax()) <= 1
    peak = int(np.abs(wave * near).argmax())
    sign = -1 if wave[peak] < 0 else 1
    low, high = np.quantile(found.onsets, [0.05, 0.95], method="nearest")
    half_rise = np.quantile(found.half_rises, 0.5, method="nearest")
    shown = max(centres[envelope.first_shown], times[0])
    summary = Source(
        probability=float(probability),
        explained=float(min(explained, 1)),
        peak_time=float(times[peak]),
        peak_amplitude=float(size * abs(wave[peak])),
        onset=found.onset,
        onset_interval=(float(low), float(high)),
        half_rise_time=float(max(half_rise, found.onset)),
        supported_from=float(shown) if envelope.supported.any() else np.nan,
        onset_position=verdict.position,
        half_rise_position=verdict.position,
        peak_position=verdict.position,
        orientation=sign * moment / size,
        gof=np.nan,  # until all are fitted
        region_volume=volume,
        move_probability=0.0,
        artefact="",
        outside=False,
    )
    error = size * envelope.error[steps] * active
    offsets = grid.positions - verdict.position
    axes = np.linalg.qr(
        np.c_[moment, verdict.position - grid.positions.mean(0)], "complete"
    )[0]
    limits = 1.96 * np.sqrt(mass @ (offsets @ axes) ** 2)[0]
    conf = dict(zip(("long", "depth", "trans"), limits, strict=True), vol=volume)
    return SourceRecord(
        summary=summary,
        active=active,
        supported=envelope.supported[steps],
        positions=np.tile(verdict.position, (len(times), 1)),
        moments=np.outer(wave, moment),
        conf={name: np.full(active.sum(), x) for name, x in conf.items()}
        | dict.fromkeys(("qlong", "qtrans"), 1.96 * error[active]),
        course=sign * size * wave,
        course_error=error,
        maps=maps,
        onset_draws=found.onsets,
        frequencies=np.where(active, envelope.frequency[steps], np.nan),
    )


def _diagnose(
    analysis: Analysis,
    seizure: Seizure,
    times: np.ndarray,
    largest: Callable[[Found], str],
) -> Iterator[Diagnostic]:
    def name(found: Found) -> str:
        since = "" if analysis.running else f" from {max(found.start, times[0]):z.1f} s"
        return f"rhythm of {found.frequency:.2g} Hz{since}"

    first = seizure.rhythms[0] if seizure.rhythms else None
    if first is None:
        yield Diagnostic(
            "no_rhythm",
            f"No lasting rhythm of the brain stands out from {times[0]:z.0f} to "
            f"{times[-1]:z.0f} s, so no focal onset can be told. That does not rule "
            "out a seizure: it may be deep, under artefacts, or later than this.",
        )
    elif seizure.is_widespread:
        yield Diagnostic(
            "widespread_field",
            f"The {name(first)} is generalised or diffuse: it lies over both "
            "hemispheres, and no one dipole explains it. No focus is given. A focus "
            "near the midline, or one that spreads at once, can look the same.",
        )
    elif analysis.running or first.start < times[0] + DEFAULTS.least_lead:
        yield Diagnostic(
            "running_seizure",
            "The rhythm is under way when the analysed data begin. Its place is where "
            "the seizure is then, which may not be where it started.",
        )
    for found in [] if seizure.is_widespread else seizure.rivals:
        is_earlier = first is None or found.start < first.start - DEFAULTS.window
        is_slight = first is not None and found.score < DEFAULTS.source_score
        if is_slight or (found.kind == "faint" and not is_earlier):
            continue
        what = f"{name(found)}, largest at {largest(found)},"
        text = f"A {what} was set aside as {_RIVALS[found.kind]}."
        may_be_ictal = found.verdict.of_brain > DEFAULTS.worth_naming
        if may_be_ictal and is_earlier:
            text += " It may be the seizure's first rhythm. Look at the traces."
            yield Diagnostic("doubtful_rhythm", text)
        elif may_be_ictal:
            text = f"A further {what} has no place that can be told."
            yield Diagnostic("unplaced_rhythm", text)
        else:
            yield Diagnostic("rival_rhythm", text)
