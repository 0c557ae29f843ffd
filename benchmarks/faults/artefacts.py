"""Smooth blinks, heartbeats, pops and true spikes, and see which are flagged.

======  ============================================================================
blink   Real ones on 30 electrodes. Else dipoles in the eyes: in a homogeneous sphere
        for EEG, and in the sample subject's scalp for MEG.
heart   The QRS complex of a real ECG. For MEG, a dipole in a spherical chest; for
        EEG, one at the bottom of the homogeneous sphere, where the neck is.
pop     30 to 150 µV in one electrode, or as much in one MEG sensor.
======  ============================================================================

Half of the runs are single events, and half are averages of ten.
"""

import warnings
from copy import deepcopy
from functools import cache

import mne
import numpy as np
from scipy.signal import find_peaks

from mne_dipsmooth import smooth_dipoles
from mne_dipsmooth._diagnostics.artefacts import Surroundings, flag_artefacts
from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._utils.mne_objects import sensor_types

from ..heads import cached_bem, data_folder
from ..realistic.simulate import rng_for
from .setups import (
    EPOCH_TIMES,
    SFREQ,
    TUNING,
    as_epochs,
    background,
    load_setup,
    real_recording,
    scaled,
    spike_course,
    spike_field,
)

ARTEFACTS = {"blink": {"eyes"}, "heart": {"heart"}, "pop": {"electrode", "sensor"}}
SPIKES = ("frontopolar", "temporal", "superficial")
_N_EPOCHS = 40  # for the covariance
_ZERO = np.abs(EPOCH_TIMES).argmin()


def make_case(setup, kind, seed):
    """Return an evoked with an ECG and an EOG channel, and its covariance."""
    rng = rng_for("artefacts", setup.name, kind, seed)
    nave = (1, 10)[seed % 2]
    epochs = as_epochs(setup, background(setup, seed // 2, 0.8 * _N_EPOCHS, rng))
    cov = mne.compute_covariance(epochs[nave:])
    data = epochs.get_data()[:nave].mean(axis=0)
    beats, peaks = _real_ecg(TUNING[seed % len(TUNING)])
    starts = rng.choice(peaks, nave) - _ZERO
    if kind != "heart":
        starts += rng.integers(-100, 100, nave)
    ecg = np.mean([beats[k : k + len(EPOCH_TIMES)] for k in starts], axis=0)
    eog = 10e-6 * rng.standard_normal(len(EPOCH_TIMES)) / np.sqrt(nave)
    if kind == "blink" and setup.name == "30":
        data, eog = _real_blinks(nave, rng)
    elif kind == "blink":
        course = np.exp(-0.5 * (EPOCH_TIMES / rng.uniform(0.04, 0.07)) ** 2)
        size = rng.uniform(60, 200)
        data += np.outer(scaled(setup, _blink(setup, rng), size), course)
        eog += 2e-6 * size * course
    elif kind == "heart":
        field = scaled(setup, _heartbeat(setup, rng), rng.uniform(20, 80))
        data += np.outer(field, ecg / np.abs(ecg).max())
    elif kind == "pop":
        k = rng.integers(len(data))
        unit = {"eeg": 1e-6, "mag": 2e-14, "grad": 5e-13}[sensor_types(setup.info)[k]]
        decay = np.exp(-np.abs(EPOCH_TIMES) / np.where(EPOCH_TIMES < 0, 0.004, 0.04))
        data[k] += unit * rng.choice([-1, 1]) * 30 * 5 ** rng.random() * decay
    else:
        course, field = spike_course(rng), spike_field(setup, kind, rng)
        data += np.outer(field, course)
        if kind == "frontopolar":  # an electrode by the eye sees it too
            eog += 40e-6 * course
    evoked = mne.EvokedArray(data, setup.info, EPOCH_TIMES[0], nave=nave)
    info = mne.create_info(["ECG", "EOG"], SFREQ, ["ecg", "eog"])
    monitors = mne.EvokedArray([ecg, eog], info, EPOCH_TIMES[0], nave=nave)
    return evoked.add_channels([monitors], force_update_info=True), cov


def outcome(setup, kind, seed):
    """Tell whether a run is flagged, without ECG and EOG and with; None if no source.

    An artefact counts if its leading source has the right kind. A spike counts if any
    source has any flag.
    """
    evoked, cov = make_case(setup, kind, seed)
    result = smooth(setup, evoked, cov)
    if not result.sources:
        return None
    # The fit does not depend on the monitors, so it is only judged again.
    head = prepare_head(result._record.info, setup.forward, cov)
    alone = flag_artefacts(
        result._record, Surroundings(head), evoked.pick(setup.info.ch_names)
    )
    both = [x.summary for x in alone.sources], result.sources
    if kind == "cerebellar":
        return [sources[0].outside for sources in both]
    if kind in ARTEFACTS:
        return [sources[0].artefact in ARTEFACTS[kind] for sources in both]
    return [any(x.artefact or x.outside for x in sources) for sources in both]


def smooth(setup, evoked, cov):
    with warnings.catch_warnings(action="ignore"):
        options = {"tmin": -0.1, "tmax": 0.06, "baseline": (None, -0.2), "rng": 0}
        return smooth_dipoles(evoked, setup.forward, cov, **options)


@cache
def _real_ecg(person):
    ecg = real_recording(person).get_data("ECG ECG")[0]
    ecg = ecg * 1e-3 / ecg[np.abs(ecg).argmax()]
    peaks = find_peaks(ecg, 0.5 * np.quantile(ecg, 0.999), distance=0.4 * SFREQ)[0]
    return ecg, peaks[2:-2]


def _real_blinks(count, rng):
    raw = real_recording("visual-32")
    front = raw.get_data("FPz")[0]
    peaks = find_peaks(front[200:-200], 120e-6, distance=SFREQ)[0] + 200
    starts = rng.choice(peaks, count, replace=False) - _ZERO
    data = raw.get_data()
    mean = np.mean([data[:, k : k + len(EPOCH_TIMES)] for k in starts], axis=0)
    return mean[mne.pick_types(raw.info, eeg=True)], mean[raw.ch_names.index("EOG1")]


def _blink(setup, rng):
    gain = _gain(setup.name, "eyes")
    moment = np.array([0, 1, 0.7]) + rng.normal(0, [0.1, 0.3, 0.3])
    return gain[:, :3] @ moment + rng.uniform(0.8, 1.25) * gain[:, 3:] @ moment


def _heartbeat(setup, rng):
    axis = np.array([-1, -0.3, -0.8]) + rng.normal(0, 0.4, 3)  # left, back and down
    return _gain(setup.name, "heart") @ axis


@cache
def _gain(name, organ):
    info, trans = load_setup(name).true_info, None
    if name != "meg":
        radius, centre = mne.bem.fit_sphere_to_headshape(info, "eeg", "m")[:2]
        layers = {"relative_radii": (0.97, 0.98, 0.99, 1), "sigmas": [0.33] * 4}
        model = mne.make_sphere_model(centre, radius, **layers)
        eyes = np.array([[0.33, 0.82, -0.46], [-0.33, 0.82, -0.46]])
        places = centre + radius * (
            0.88 * eyes if organ == "eyes" else np.array([[0, -0.1, -0.9]])
        )
    elif organ == "eyes":
        model = cached_bem("sample-scalp", _scalp_as_conductor)
        trans = mne.read_trans(data_folder() / "sample/sample-trans.fif")
        eyes = np.array([[0.031, 0.075, -0.008], [-0.031, 0.075, -0.008]])
        places = mne.transforms.apply_trans(trans, eyes)
    else:
        model = mne.make_sphere_model((0, -0.03, -0.33), None)
        places = np.array([[-0.04, 0.04, -0.29]])
    src = mne.setup_volume_source_space(pos={"rr": places, "nn": np.ones_like(places)})
    forward = mne.make_forward_solution(info, trans, src, model)
    assert forward["nsource"] == len(places)
    return forward["sol"]["data"]


def _scalp_as_conductor():
    path = data_folder() / "sample/subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    scalp, _, brain = mne.read_bem_surfaces(path)
    return [{**deepcopy(scalp), "id": brain["id"], "sigma": brain["sigma"]}]
