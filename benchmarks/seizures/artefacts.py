"""What a seizure's recording holds beside the brain, on 19 electrodes.

Each function returns (19, n_times) in units of the background's root mean square.
"""

from functools import cache

import mne
import numpy as np
from scipy.signal import butter, find_peaks, sosfilt

from ..clinic.scenes import CAPS, SFREQ, forward
from ..heads import data_folder

_MUSCLES = ("T7", "T8", "F7", "F8", "Fp1", "Fp2", "O1", "O2")
_MUSCLE_BAND = butter(1, 20, "high", fs=SFREQ, output="sos")
_RECORDER = butter(4, (0.5, 45), "band", fs=SFREQ, output="sos")


def blinks(times, when, rng):
    """Return real blinks at the times ``when``."""
    field, courses = _real_blinks()
    lags, course = np.arange(courses.shape[1]) / SFREQ - 0.4, np.zeros(len(times))
    for time in when:
        course += np.interp(times - time, lags, rng.choice(courses))
    return np.outer(field, course)


def muscle(envelope, rng, sites=None):
    """Return the noise of a few muscles, each of which reaches 30 mm."""
    chs = {x["ch_name"]: x["loc"][:3] for x in forward(19)["info"]["chs"]}
    places, total = np.array([chs[x] for x in CAPS[19]]), 0
    for name in sites or rng.choice(_MUSCLES, 4, replace=False):
        for _ in range(3):
            gaps = np.linalg.norm(places - chs[name] - rng.normal(0, 0.01, 3), axis=1)
            noise = rng.standard_normal(len(envelope))
            noise = sosfilt(np.r_[_MUSCLE_BAND, _RECORDER], noise)
            total += np.outer(np.exp(-((gaps / 0.03) ** 2)), noise / noise.std())
    return total * envelope / np.sqrt(3)


def chewing(times, on, rng):
    """Return bursts of both temporal muscles, with the slow wave of the jaw."""
    phase = 2 * np.pi * rng.uniform(1.2, 2) * times
    sites = ("T7", "T8", "F7", "F8")
    bursts = muscle(6 * on * np.maximum(np.sin(phase), 0) ** 2, rng, sites)
    jaw = np.isin(CAPS[19], sites) * rng.uniform(1, 2, 19)
    return bursts + np.outer(jaw, on * np.sin(phase - 1))


def loose_electrode(times, on, rng):
    """Return a rhythm and pops on one electrode, as when the head rocks."""
    pops = np.convolve(rng.random(len(times)) < 1 / SFREQ, 0.97 ** np.arange(200))
    course = 4 * np.sin(2 * np.pi * rng.uniform(2, 7) * times) + 8 * pops[: len(times)]
    return np.outer(np.eye(19)[rng.integers(19)], on * course)


@cache
def _real_blinks():
    """Return their field, with a peak of 1, and their courses in units of 10 µV."""
    raw = mne.io.read_raw(data_folder() / "background" / "visual-32-raw.fif")
    raw.load_data().pick("eeg").rename_channels({"FPz": "Fpz"})
    raw.filter(0.5, 15).resample(SFREQ).set_eeg_reference()
    data, half = raw.get_data(), round(0.4 * SFREQ)
    peaks = find_peaks(data[0, half:-half], 1e-4, distance=2 * half)[0]
    cut = np.array([data[:, k : k + 2 * half] for k in peaks])
    mean = mne.EvokedArray(cut.mean(0)[:, [half]], raw.info)
    mean.set_montage("colin27_1005")
    montage = mne.channels.make_standard_montage("colin27_1005")
    places = {x: montage.get_positions()["ch_pos"][x] for x in CAPS[19]}
    fiducials = {x: montage.get_positions()[x] for x in ("nasion", "lpa", "rpa")}
    cap = mne.channels.make_dig_montage(places, **fiducials, coord_frame="mri")
    field = mean.interpolate_to(cap, method="spline").data[:, 0]
    return field / field.max(), 1e5 * cut[:, 0] * np.hanning(2 * half)
