"""Sensors, a head to analyse them on, another that makes the data, and background.

========  ==========================================================================
19        Seven people at rest, 19 electrodes against the linked ears.
30        One person, 30 electrodes, with real blinks.
75        Simulated on the 75 electrodes of ``spike-ave.fif``, against one mastoid.
meg       Simulated on the sample subject's 306 sensors, with empty-room noise.
========  ==========================================================================

The data are made in the sample subject's head, and analysed in the default one.
Simulated background has regions of very unequal power, an occipital rhythm, and
sensor noise whose level differs between the channels.
"""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from scipy.signal import lfilter

from mne_dipsmooth import make_template_forward

from ..heads import cached_bem, cached_forward, data_folder

SETUPS = ("19", "30", "75", "meg")
TUNING = ("rest-01", "rest-02", "rest-03")  # rest-00 has F4 and Fz bridged
REPORTED = ("rest-05", "rest-06", "rest-07", "rest-08")
FIRST_REPORTED_SEED = 2000
SFREQ = 250.0

_SPACING = 0.008
_PLACING_ERROR = 0.005  # m per axis, of each electrode
_EEG_LEVEL, _EEG_NOISE, _MAG_LEVEL = 15e-6, 1.5e-6, 300e-15


class Setup(NamedTuple):
    name: str
    info: mne.Info  # at SFREQ
    forward: mne.Forward  # what the analysis is given
    true_info: mne.Info
    true_forward: mne.Forward


@cache
def load_setup(name):
    info = _info(name)
    forward = cached_forward(
        f"faults-{name}", lambda: make_template_forward(info, spacing=_SPACING)
    )
    true_info = info.copy()
    if name != "meg":
        rng = np.random.default_rng(0)
        places = {
            ch["ch_name"]: ch["loc"][:3] + rng.normal(0, _PLACING_ERROR, 3)
            for ch in forward["info"]["chs"]
        }
        true_info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))

    def make():
        src = mne.setup_volume_source_space(pos=10.0, bem=true_bem(), mindist=5.0)
        return true_forward(true_info, src)

    truth = cached_forward(f"faults-{name}-true", make)
    return Setup(name, info, forward, true_info, truth)


@cache
def on_cortex(name):
    """Return the setup with the template's cortex as its source space."""
    setup = load_setup(name)
    forward = cached_forward(
        f"faults-{name}-cortex",
        lambda: make_template_forward(setup.info, head="template", space="surface"),
    )
    return setup._replace(forward=forward)


@cache
def _template_volume(name):
    info = load_setup(name).true_info
    return cached_forward(
        f"faults-{name}-volume",
        lambda: make_template_forward(info, head="template", spacing=0.012),
    )


@cache
def true_bem():
    path = data_folder() / "sample/subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    return cached_bem("sample", lambda: mne.read_bem_surfaces(path))


def true_forward(info, src):
    trans = data_folder() / "sample/sample-trans.fif"
    return mne.make_forward_solution(info, trans, src, true_bem())


def _info(name):
    if name == "meg":
        path = data_folder() / "sample/sample-ave.fif.gz"
        evoked = mne.read_evokeds(path, 0).pick("meg")
        projs = {"projs": [], "bads": [], "lowpass": SFREQ / 2}
        return mne.Info({**evoked.info, **projs, "sfreq": SFREQ})
    if name == "75":
        names = mne.io.read_info(data_folder() / "spike-ave.fif").ch_names
        info = mne.create_info(names, SFREQ, "eeg")
        return info.set_montage(
            mne.io.read_info(data_folder() / "spike-ave.fif").get_montage()
        )
    person = TUNING[0] if name == "19" else "visual-32"
    return mne.create_info(real_eeg(person).ch_names, SFREQ, "eeg")


@cache
def real_recording(person):
    """Return all channels at SFREQ, high-passed at 1 Hz as the command does."""
    name = f"{person}.edf" if person.startswith("rest") else f"{person}-raw.fif"
    raw = mne.io.read_raw(data_folder() / "background" / name, preload=True)
    causal = {"order": 1, "ftype": "butter"}
    raw.filter(1, None, "all", method="iir", iir_params=causal, phase="forward")
    return raw.resample(SFREQ).crop(2, raw.times[-1] - 5)


@cache
def real_eeg(person):
    raw = real_recording(person).copy().pick("eeg")
    return raw.drop_channels(["EEG A2-A1", "ECG ECG"], on_missing="ignore")


def person_of(setup, seed):
    if setup.name == "30":
        return "visual-32"
    people = TUNING if seed < FIRST_REPORTED_SEED else REPORTED
    return people[seed % len(people)]


def background(setup, seed, duration, rng):
    """Return (n_channels, n_times) of background."""
    n_times = round(duration * SFREQ)
    if setup.name in ("75", "meg"):
        return _simulated(setup, n_times, rng)
    raw = real_eeg(person_of(setup, seed))
    start = rng.integers(raw.n_times - n_times)
    return raw.get_data(start=start, stop=start + n_times)


def _simulated(setup, n_times, rng):
    points, gain = setup.true_forward["source_rr"], setup.true_forward["sol"]["data"]
    centres = points[rng.choice(len(points), 12)]
    gaps = np.linalg.norm(points[:, None] - centres, axis=2)
    level = np.exp(np.exp(-0.5 * (gaps / 0.03) ** 2) @ rng.normal(0, 0.7, 12))
    level *= np.linalg.norm(points - points.mean(0), axis=1) > 0.04
    behind = level * (points[:, 1] < points[:, 1].min() + 0.04)
    pole = 0.97 * np.exp(2j * np.pi * 10 / SFREQ)
    data = _colored(gain * level.repeat(3), [1, -0.95], n_times, rng)
    rhythm = _colored(
        gain * behind.repeat(3), np.poly([pole, pole.conj()]), n_times, rng
    )
    data = data / data.std() + 0.6 * rhythm / rhythm.std()
    spread = np.exp(rng.normal(0, 0.3, (len(data), 1)))
    if setup.name == "meg":
        mags = mne.pick_types(setup.info, meg="mag")
        room = _root(_empty_room()) @ rng.standard_normal(data.shape)
        return data * _MAG_LEVEL / data[mags].std() + spread * room
    names = setup.info.ch_names
    data = data - 0.5 * (data[names.index("TP9")] + data[names.index("TP11")])
    noise = _EEG_NOISE * spread * rng.standard_normal(data.shape)
    return data * _EEG_LEVEL / data.std() + noise


def _colored(gain, poles, n_times, rng):
    white = rng.standard_normal((len(gain), n_times + 100))
    gain = gain.astype(float)
    return _root(gain @ gain.T) @ lfilter([1], np.real(poles), white)[:, 100:]


def _root(matrix):
    sd = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix / sd / sd[:, None])
    return sd[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T


@cache
def _empty_room():
    cov = mne.read_cov(data_folder() / "sample/empty-room-cov.fif")
    rows = [cov.ch_names.index(name) for name in _info("meg").ch_names]
    matrix = cov.data[np.ix_(rows, rows)]
    # MEG 2443 is broken. It gets the level of another gradiometer.
    scale = np.ones(len(rows))
    k = _info("meg").ch_names.index("MEG 2443")
    scale[k] = np.sqrt(matrix[k - 3, k - 3] / matrix[k, k])
    return matrix * scale * scale[:, None]


def as_epochs(setup, data, n_times=200, info=None):
    """Cut ``data`` into epochs of 0.8 s that start at -0.6 s."""
    pieces = data[:, : data.shape[1] // n_times * n_times].reshape(
        len(data), -1, n_times
    )
    return mne.EpochsArray(pieces.swapaxes(0, 1), info or setup.info, tmin=-0.6)


EPOCH_TIMES = np.arange(200) / SFREQ - 0.6


def spike_course(rng):
    """Return a spike that peaks at 0 s and its slow wave, over one epoch."""
    course = np.exp(-0.5 * (EPOCH_TIMES / rng.uniform(0.008, 0.016)) ** 2)
    return course - 0.4 * np.exp(-0.5 * ((EPOCH_TIMES - 0.11) / 0.04) ** 2)


def spike_field(setup, place, rng):
    """Return the field of a true spike in ``place``: 50 to 150 µV, or 1 to 3 pT."""
    points, gain = setup.true_forward["source_rr"], setup.true_forward["sol"]["data"]
    x, y, z = points.T
    outward = points - points.mean(0)
    moment = rng.standard_normal(3)
    match place:
        case "frontopolar":
            allowed = y > y.max() - 0.02
        case "temporal":
            allowed = (np.abs(x) > 0.025) & (y > 0) & (y < 0.05) & (z < 0.035)
        case "cerebellar":  # in the template: the sample subject's lies 30 mm higher
            volume = _template_volume(setup.name)
            to_mni = np.linalg.inv(volume["mri_head_t"]["trans"])
            x, y, z = mne.transforms.apply_trans(to_mni, volume["source_rr"]).T
            gain = volume["sol"]["data"]
            allowed = (np.abs(x) > 0.01) & (y < -0.05) & (z < -0.03)
        case "superficial":  # radial, at the point that one sensor sees most of
            row = gain[rng.integers(len(gain))].reshape(-1, 3)
            allowed = np.arange(len(points)) == np.linalg.norm(row, axis=1).argmax()
            moment = row[allowed][0]
        case _:
            allowed = (np.linalg.norm(outward, axis=1) > 0.05) & (z > 0.02)
    point = rng.choice(np.flatnonzero(allowed))
    if setup.name == "meg":  # a radial dipole would need an absurd strength
        visible = np.linalg.svd(gain[:, 3 * point : 3 * point + 3], False)[2][:2]
        moment = moment @ visible.T @ visible
    return scaled(
        setup, gain[:, 3 * point : 3 * point + 3] @ moment, rng.uniform(50, 150)
    )


def scaled(setup, field, size):
    """Give ``field`` a peak of ``size`` µV, or of 20 fT as many times."""
    if setup.name == "meg":
        mags = mne.pick_types(setup.info, meg="mag")
        return field * size * 20e-15 / np.abs(field[mags]).max()
    if setup.name == "75":
        reference = [setup.info.ch_names.index(x) for x in ("TP9", "TP11")]
    else:  # the lowest electrodes stand in for the ears
        heights = [ch["loc"][2] for ch in setup.true_info["chs"]]
        reference = np.argsort(heights)[:4]
    peak = np.abs(field - field.mean()).max()
    return (field - field[reference].mean()) * size * 1e-6 / peak
