"""One evoked response, checked and whitened."""

from dataclasses import dataclass

import mne
import numpy as np

from ..._model.baseline import quiet_part
from ..._model.constants import DEFAULTS, Constants
from ..._utils.diagnostic import Diagnostic
from ..._utils.messages import advice, name_some
from ..._utils.mne_objects import check_types, sensor_types
from ..channels import rows_of
from ..checks import check_sensors
from ..constants import INPUTS
from ..head import Head
from ..units import check_data_units, check_noise_ratio, check_time_units
from .flat import find_dead_channels
from .offsets import check_uncorrected_offset, report_removed_offset
from .window import Baseline, baseline_samples, is_long_enough, window_samples

_NO_BASELINE = Diagnostic(
    "no_baseline",
    "There is no baseline, or too short a one, so the noise estimate could not be "
    "checked against the data. Keep 100 ms or more of quiet data before the window."
    + advice("choose the samples to smooth with tmin and tmax."),
)


@dataclass(frozen=True)
class Recording:
    """The window to smooth and the baseline that tells its noise."""

    times: np.ndarray  # (n_times,) s
    sfreq: float
    lowpass: float
    nave: float
    data: np.ndarray  # (n_channels, n_times) projected, baseline mean removed
    white: np.ndarray  # (n_times, rank): the data whitened, times sqrt(nave)
    baseline: np.ndarray | None  # (n_quiet, rank) consecutive samples, like white
    baseline_sd: np.ndarray | None  # (n_channels,) like data
    baseline_span: tuple[float, float] | None  # s, of those samples
    residuals: np.ndarray | None  # (n_parts, n, rank) noise of other trials
    diagnostics: tuple[Diagnostic, ...]


def prepare_recording(
    head: Head,
    evoked: mne.Evoked,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Baseline = "auto",
    residuals: np.ndarray | None = None,
    background: np.ndarray | None = None,
    constants: Constants = DEFAULTS,
) -> Recording:
    """Check ``evoked`` against ``head``, remove its baseline mean and whiten it.

    ``residuals`` are those of its trials, as an ``Average`` holds them. A single
    trial may have stretches of ``background`` from the same recording instead.
    """
    check_types(evoked=evoked)
    names, types = head.info.ch_names, sensor_types(head.info)
    if missing := sorted(set(names) - set(evoked.ch_names)):
        raise ValueError(
            f"The evoked lacks channel(s) {name_some(missing)}. Prepare the smoother "
            "again with the info of this evoked."
        )
    diagnostics = check_sensors(evoked.info, head.info, names, "smoother")
    if np.iscomplexobj(evoked.data):
        raise ValueError("The data are complex. Pass the real signal.")
    data = np.asarray(evoked.data[picks := rows_of(names, evoked.ch_names)], float)
    times, sfreq = evoked.times, float(evoked.info["sfreq"])
    window = window_samples(times, sfreq, tmin, tmax)
    quiet = baseline_samples(times, sfreq, baseline, evoked.baseline, window)
    _check_values(head, evoked, data, [window] if quiet is None else [window, quiet])
    whitener = head.whitener * np.sqrt(evoked.nave)
    check_time_units(times, sfreq, quiet == slice(0, len(times)))

    noise = span = sd = scatter = None
    if quiet is None:
        finite = data[:, np.isfinite(data).all(axis=0)]
        if evoked.baseline is None:  # first, as large ones would pass for wrong units
            diagnostics += check_uncorrected_offset(head, whitener, finite, sfreq)
        check_data_units(finite, types)
        diagnostics += [] if baseline is None else [_NO_BASELINE]
        data = data[:, window]
        white = data.T @ whitener.T
    else:
        if residuals is not None:
            background = residuals[..., quiet]
        if background is not None:
            scatter = background[:, picks].mT @ whitener.T
            scatter -= scatter.mean(1, keepdims=True)
        quiet, more = _quiet_samples(head, evoked, data, quiet, window, constants)
        offset = data[:, quiet].mean(axis=1, keepdims=True)
        data, rest = data[:, window] - offset, data[:, quiet] - offset
        check_data_units(np.hstack([rest, data]), types)
        white, noise = data.T @ whitener.T, rest.T @ whitener.T
        sd = (head.projector @ rest).std(1)
        span = (float(times[quiet][0]), float(times[quiet][-1]))
        diagnostics += more + check_noise_ratio(noise)
        if evoked.baseline is None:
            diagnostics += report_removed_offset(whitener @ offset[:, 0], white, noise)
    return Recording(
        times=times[window].copy(),
        sfreq=sfreq,
        lowpass=float(evoked.info["lowpass"] or sfreq / 2),
        nave=float(evoked.nave),
        data=head.projector @ data,
        white=white,
        baseline=noise,
        baseline_sd=sd,
        baseline_span=span,
        residuals=scatter,
        diagnostics=tuple(diagnostics),
    )


def _check_values(
    head: Head, evoked: mne.Evoked, data: np.ndarray, parts: list[slice]
) -> None:
    """Refuse numbers that cannot be a measurement."""
    if not 0 < evoked.nave < np.inf:
        raise ValueError(
            f"evoked.nave must be positive, got {evoked.nave}. Set it to the number "
            "of averaged trials; saving rounds a fraction down."
        )
    names = np.array(head.info.ch_names)
    is_finite = np.all([np.isfinite(data[:, x]).all(axis=1) for x in parts], axis=0)
    if not is_finite.all():
        raise ValueError(
            f"The data hold NaN or infinity in {name_some(names[~is_finite])}. Mark "
            "these channels as bad, or choose other samples with tmin, tmax and "
            "baseline."
        )
    if not data.any():
        raise ValueError("The data are all zero, so there is nothing to localise.")
    dead = np.any(find_dead_channels(data, sensor_types(head.info), evoked.info), 0)
    if dead.any():
        raise ValueError(
            f"Flat or saturated channel(s): {name_some(names[dead])}. Mark them as bad."
        )


def _quiet_samples(
    head: Head,
    evoked: mne.Evoked,
    data: np.ndarray,
    baseline: slice,
    window: slice,
    constants: Constants,
) -> tuple[slice, list[Diagnostic]]:
    """Narrow the baseline to its longest stretch without signal."""
    filters = head.basis[:, : INPUTS.signal_directions].T @ head.whitener
    samples = data[:, baseline].T @ filters.T
    response = data[:, window].T @ filters.T - samples.mean(axis=0)
    part = quiet_part(samples, np.linalg.norm(response, axis=1).max(), constants)
    quiet = slice(baseline.start + part.start, baseline.start + part.stop)
    if quiet == baseline:
        return baseline, []
    if is_long_enough(quiet, evoked.info["sfreq"]):
        outcome = f"Only {_in_ms(evoked.times[quiet])} was used"
    else:
        quiet, outcome = baseline, "Too little of it is quiet, so all of it was used"
    message = (
        f"The baseline ({_in_ms(evoked.times[baseline])}) holds signal or an artefact. "
        f"{outcome} as the baseline. The baseline should end before "
        "the activity starts." + advice("pass baseline, and compute cov there too.")
    )
    return quiet, [Diagnostic("signal_in_baseline", message)]


def _in_ms(times: np.ndarray) -> str:
    return f"{round(1e3 * times[0])} to {round(1e3 * times[-1])} ms"
