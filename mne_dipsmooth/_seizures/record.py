"""From a seizure's rhythms to the record of a result."""

from collections.abc import Iterator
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
) -> Record:
    """Run the analysis of ``data`` (n_channels, n_times), and describe it."""
    seizure, centres = analysis.run(), analysis.spectra.times
    times = tmin + np.arange(data.shape[1]) / head.info["sfreq"]
    steps = np.searchsorted((centres[1:] + centres[:-1]) / 2, times)
    # Rows are scaled first, as MEG and EEG differ by many orders of magnitude.
    scale = np.abs(head.whitener).max(0) + (~head.whitener.any(0))
    outward = (np.linalg.pinv(head.whitener / scale, 1e-6) @ head.basis).T / scale
    fitted, white, waves = np.zeros_like(data), head.whitener @ data, []
    for found in seizure.rhythms:
        wave = synthesise(analysis.spectra, found.envelope.waves, times)
        waves.append(wave * _active(found)[steps])
        fitted += np.outer(found.verdict.field @ outward, waves[-1])
    misfit, power = (np.sum(x**2, 0) for x in (white - head.whitener @ fitted, white))
    sizes = (np.abs(x.rhythm.field @ outward * scale) for x in seizure.rivals)
    doubts = _diagnose(seizure, times, [head.info.ch_names[x.argmax()] for x in sizes])
    n_steps, most = steps[-1] + 1, DEFAULTS.max_rhythms
    record = Record(
        times=times,
        step_of_sample=steps,
        info=head.info,
        nave=1,
        grid=head.grid,
        data=data,
        fitted=fitted,
        gof=100 * np.clip(1 - misfit / np.maximum(power, 1e-300), 0, 1),
        misfit=misfit,
        rank=len(white),
        count_probability=np.eye(most + 1)[np.zeros(n_steps, int)],
        intensity=np.zeros((n_steps, len(head.grid.positions)), np.float32),
        draws=np.full((_N_DRAWS, n_steps, most), -1, np.int32),
        sources=[],
        diagnostics=(*head.diagnostics, *doubts),
        settings=settings | {"noise_level": float(np.median(misfit)) / len(white)},
    )
    if seizure.is_widespread:
        first, cov = seizure.rhythms[0], mne.make_ad_hoc_cov(head.info, verbose="error")
        image = sloreta(fwd, cov, head.info, first.rhythm.field @ outward)
        widespread = Widespread(np.nan, max(first.start, tmin), image)
        return replace(record, widespread=widespread)
    if not seizure.rhythms:
        return record
    sources, fields, counts = [], [], record.count_probability
    for k, (found, wave) in enumerate(zip(seizure.rhythms, waves, strict=True)):
        share = wave @ wave / np.sum(white**2)
        source = _source(record, head, analysis.fields.prior, found, wave, share)
        on, mass = source.maps.sum(1)[:, None].clip(0, 1), found.verdict.map
        counts = counts * (1 - on) + np.roll(counts, 1, axis=1) * on
        points = analysis.rng.choice(len(mass), (_N_DRAWS, 1), p=mass)
        is_on = analysis.rng.random((_N_DRAWS, 1)) < on.T
        record.draws[..., k] = np.where(is_on, points, -1)
        record.intensity[:] += source.maps.toarray()
        sources.append(source)
        fields.append(found.verdict.field * (wave @ wave) / (wave @ source.course))
    record = replace(record, sources=sources, count_probability=counts)
    return _with_filters(record, analysis, head, np.array(fields))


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
    return replace(record, filters=filters @ head.inward.T, crosstalk=leaks)


def _active(found: Found) -> np.ndarray:
    """Mark the steps at which it is on, and the faint ones since its onset."""
    on, centres = found.envelope.on, found.rhythm.spectra.times
    return on | ((centres > found.onset - DEFAULTS.window / 2) & (on.cumsum() == 0))


def _source(
    record: Record,
    head: Head,
    prior: np.ndarray,
    found: Found,
    wave: np.ndarray,
    explained: float,
) -> SourceRecord:
    times, steps = record.times, record.step_of_sample
    verdict, envelope, grid = found.verdict, found.envelope, head.grid
    shift, origins = record.settings["position_error"], verdict.map > _FAINT
    walk = walk_matrix(grid.positions, prior, shift, grid.spacing, origins=origins)
    mass, point = verdict.map @ walk, verdict.map.argmax()
    mass = csr_array((mass * (mass > _FAINT) / mass[mass > _FAINT].sum())[None])
    active, probability = _active(found), verdict.of_brain
    on = probability * active * np.maximum(found.rhythm.on, 0.5)
    maps = (csr_array(on[: steps[-1] + 1, None]) @ mass).astype(np.float32)
    volume = float(grid.volumes[credible_points(mass, 0, 0.95)].sum())
    # A twentieth of the strongest orientation is as silent as MEG's radial one.
    inverse = np.linalg.pinv(head.gain[point], 0.05)
    moment = verdict.field @ inverse / head.gain_norm[point]
    size, active = np.linalg.norm(moment), active[steps]
    near = np.abs(steps - (envelope.size * envelope.on).argmax()) <= 1
    peak = int(np.abs(wave * near).argmax())
    sign = -1 if wave[peak] < 0 else 1
    low, high = np.quantile(found.onsets, [0.05, 0.95], method="nearest")
    half_rise = np.quantile(found.half_rises, 0.5, method="nearest")
    shown = max(envelope.shown, times[0])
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
        gof=float(record.gof[peak]),
        region_volume=volume,
        move_probability=0.0,
        artefact="",
        outside=False,
    )
    error = size * envelope.error[steps] * active
    offsets = grid.positions - verdict.position
    outward = verdict.position - grid.positions.mean(0)
    axes = np.linalg.qr(np.c_[moment, outward], "complete")[0]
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
    seizure: Seizure, times: np.ndarray, channels: list[str]
) -> Iterator[Diagnostic]:
    """Name the doubts. ``channels`` tells where each rival is largest."""

    def name(found: Found) -> str:
        start = max(found.start, times[0])
        since = "" if found.rhythm.spectra.running else f" from {start:z.1f} s"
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
        return
    elif first.rhythm.spectra.running or first.start < times[0] + DEFAULTS.least_lead:
        yield Diagnostic(
            "running_seizure",
            "The rhythm is under way when the analysed data begin. Its place is where "
            "the seizure is then, which may not be where it started.",
        )
    for found, channel in zip(seizure.rivals, channels, strict=True):
        is_earlier = first is None or found.start < first.start - DEFAULTS.window
        is_slight = first is not None and found.score < DEFAULTS.source_score
        if is_slight or (found.kind == "faint" and not is_earlier):
            continue
        what = f"{name(found)}, largest at {channel},"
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
