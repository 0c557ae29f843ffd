"""The patients' waveforms, and the background that they are added to."""

from functools import cache

import mne
import numpy as np

from mne_dipsmooth.datasets._noise import colored_noise

from ..heads import data_folder
from ..realistic.simulate import rng_for
from ..recordings import five_spikes, periodic, spike
from .scenes import CAPS, SFREQ, forward, make_info

TUNING = (0, 1, 2, 3, 5, 6, 7, 8)
REPORTED = (9, 10, 11, 12, 13, 14)
PATIENTS = ("spike", "five", "periodic", "sleep")
DURATION = 180  # s

_SLEEP_SPIKES = np.array([2.8, 508.39, 533.78])  # s, model-labelled
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
# The background was recorded through such a filter. Above it, a spike would be alone.
_LOWPASS = 45.0  # Hz
_TAPER = ([-0.12, -0.07, 0.15, 0.22], [0, 1, 1, 0])
_N_SOURCES, _SENSOR_NOISE = 300, 0.1  # of simulated background


def waveform(patient, times):
    """Return the course of a patient's main field, which is 1 at its peak at 0 s."""
    return np.interp(times, *_waveform(patient)) * np.interp(times, *_TAPER)


@cache
def _waveform(patient):
    evoked = _average(patient).copy().pick("eeg").resample(1000, method="polyphase")
    data = mne.filter.filter_data(evoked.data, 1000, None, _LOWPASS, method="iir")
    times, data = evoked.times, data - data.mean(0)
    data -= data[:, (times > -0.24) & (times < -0.1)].mean(1, keepdims=True)
    near = np.abs(times) < 0.02
    course = np.linalg.svd(data[:, near])[0][:, 0] @ data
    peak = np.abs(course * near).argmax()
    return times - times[peak], course / course[peak]


def _average(patient):
    if patient == "spike":
        return spike().data
    if patient == "sleep":
        raw = mne.io.read_raw(data_folder() / "sleep-spikes.edf").drop_channels("EKG")
        events = np.ones((len(_SLEEP_SPIKES), 3), int)
        events[:, 0] = np.rint(_SLEEP_SPIKES * raw.info["sfreq"])
        return mne.Epochs(raw, events, tmin=-0.4, tmax=0.4).average()
    return {"five": five_spikes, "periodic": periodic}[patient]().data.average()


@cache
def background(person, n_electrodes):
    """Return three minutes against the average: real on 19 electrodes."""
    if n_electrodes == 19:
        path = data_folder() / "background" / f"rest-{person:02}.edf"
        raw = mne.io.read_raw(path, preload=True)
        raw.rename_channels(lambda x: _OLD_NAMES.get(x[4:], x[4:]))
        data = raw.pick(CAPS[19]).resample(SFREQ).get_data(tmax=DURATION)
    else:
        rng, gain = rng_for("background", person), forward(64)["sol"]["data"]
        fields = rng.choice(gain, _N_SOURCES, axis=1).astype(float)
        matrix = np.cov(fields - fields.mean(0))
        matrix *= 1e-10 / np.diag(matrix).mean()
        cov = mne.Covariance(matrix, CAPS[64], [], [], 1)
        data = colored_noise(cov, round(DURATION * SFREQ), SFREQ, rng)[:n_electrodes]
        data += _SENSOR_NOISE * 1e-5 * rng.standard_normal(data.shape)
    return data - data.mean(0)


@cache
def covariance(person, n_electrodes, half):
    data = np.hsplit(background(person, n_electrodes), 2)[half]
    return mne.compute_raw_covariance(mne.io.RawArray(data, make_info(n_electrodes)))
