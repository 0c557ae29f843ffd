"""From one seizure's samples to good channels, filtered, and their head."""

from dataclasses import replace

import mne
import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from .._diagnostics.doubts import template_doubt
from .._inputs.channels import rows_of
from .._inputs.head import Head, prepare_head
from .._inputs.montage import read_montage
from .._inputs.problem import location_prior
from .._inputs.units import check_data_units
from .._model import constants as model
from .._model.prior import DipolePrior
from .._screening.artefact_fields import eye_fields
from .._screening.screen import KeepChannels, Screen, screen_channels
from .._utils.messages import name_some
from .._utils.mne_objects import check_types, sensor_types
from .constants import DEFAULTS
from .inference.rivals import Fields

_LEAST_SFREQ, _ENOUGH_SFREQ = 50.0, 200.0  # Hz
_NEEDED_BAND = 10.0, 12.0  # Hz


def prepare(
    info: mne.Info, fwd: mne.Forward, keep: KeepChannels, stretches: list[np.ndarray]
) -> tuple[Head, list[np.ndarray]]:
    """Return the head, and the stretches filtered and on its channels."""
    check_types(fwd=fwd)
    sfreq, low, high = info["sfreq"], info["highpass"], info["lowpass"]
    if sfreq < _LEAST_SFREQ or low > _NEEDED_BAND[0] or high < _NEEDED_BAND[1]:
        raise ValueError(
            f"The data are sampled at {sfreq:g} Hz and filtered from {low:g} to "
            f"{high:g} Hz, which leaves too little of a seizure's rhythms. Give "
            f"the unfiltered recording, sampled at {_LEAST_SFREQ:g} Hz or more."
        )
    montage = read_montage(info, fwd, None, stretches[0])
    stretches = [highpassed(montage.convert(x), sfreq) for x in stretches]
    # Only the baseline can tell: in a seizure, the focus's channel is loud.
    length = round(DEFAULTS.window * sfreq)
    pieces = [
        x[:, k - length : k]
        for x in stretches[1:]
        for k in range(length, x.shape[1], length)
    ]
    screen = Screen(fwd, None)
    info, faults = screen_channels(montage.info, screen, pieces, len(pieces), keep)
    factor = max(int(sfreq // _ENOUGH_SFREQ), 1)
    lowpass = min(info["lowpass"], sfreq / factor / 2)
    info = mne.Info({**info.copy(), "sfreq": sfreq / factor, "lowpass": lowpass})
    constants = replace(model.DEFAULTS, max_directions=DEFAULTS.max_directions)
    cov = mne.make_ad_hoc_cov(info, verbose="error")
    head = prepare_head(info, fwd, cov, constants=constants)
    rows = rows_of(head.info.ch_names, info.ch_names)
    broken = ~np.isfinite(np.hstack(stretches)[rows]).all(1)
    if broken.any():
        raise ValueError(
            "The seizure or its baseline holds NaN or infinity in "
            f"{name_some(np.array(head.info.ch_names)[broken])}. Mark these "
            "channels as bad, or a span of the baseline as BAD."
        )
    stretches = [
        resample_poly(head.projector @ x[rows], 1, factor, axis=1) for x in stretches
    ]
    if not stretches[0].any():
        raise ValueError("The recording is flat at a seizure. Check the marks' times.")
    check_data_units(stretches[0], sensor_types(head.info))
    known = (*montage.diagnostics, *faults, *head.diagnostics, *template_doubt(head))
    return replace(head, diagnostics=known), stretches


def highpassed(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Filter both ways: an echo of some tenths of a second does not move an onset."""
    sections = butter(2, DEFAULTS.highpass, "highpass", fs=sfreq, output="sos")
    with np.errstate(invalid="ignore"):
        return sosfiltfilt(sections, data - data[:, :1])


def make_fields(head: Head, model_error: float) -> Fields:
    """Return all that may give a field on this head."""
    inward, positions = head.inward, head.grid.positions
    with np.errstate(invalid="ignore", divide="ignore"):  # sensors with no place
        eyes = eye_fields(head.info, positions) @ inward
    return Fields(
        gain=head.gain,
        positions=positions,
        prior=location_prior(head, DipolePrior()),
        generic=np.diag(head.energy),
        error=replace(head.unit_error, size=model_error),
        eyes=eyes[np.isfinite(eyes).all(1)],
        channels=inward[inward.any(1)],
    )
