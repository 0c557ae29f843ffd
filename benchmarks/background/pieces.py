"""Disjoint pieces of healthy people's EEG, alone or with a spike added.

A piece has 200 or 500 ms of baseline, in turn, and then the window. It comes with one
of three covariances:

======  ============================================================================
full    Of the other half of the recording, 90 s or more.
short   Of the piece's own baseline, regularised by MNE.
ad hoc  ``mne.make_ad_hoc_cov``.
======  ============================================================================

A spike is a Gaussian (sd 8 to 16 ms) that peaks at 0 s, and a slow wave of the
other sign. It comes from the outer brain, and reaches electrodes that are misplaced
by 5 mm per axis (sd). Its strength is its whitened norm under the full covariance.
"""

import warnings
from functools import cache
from typing import NamedTuple

import mne
import numpy as np

import mne_dipsmooth

from ..heads import data_folder
from ..realistic.simulate import rng_for

TUNING = ("rest-00", "rest-01", "rest-02", "rest-03")
REPORTED = ("rest-05", "rest-06", "rest-07", "rest-08", "visual-32")
COVARIANCES = ("full", "short", "ad hoc")
STRENGTHS = (8, 15)
TMIN, TMAX = -0.1, 0.08

SPACING, _TRUE_SPACING = 0.007, 0.011

_BASELINES = (0.2, 0.5)  # s
_FIRST, _PERIOD = 5.0, 1.7  # s; the shortest recording holds 100 pieces
_PLACING_ERROR = 0.005  # m
_OUTER = 0.05  # m from the middle of the grid


class Piece(NamedTuple):
    person: str
    index: int
    covariance: str
    strength: int  # 0 for no spike


def make_piece(piece):
    """Return the evoked, its covariance, and the spike's position or None."""
    raw, full = _recording(piece.person), _full_covariance(piece.person, piece.index)
    sfreq = raw.info["sfreq"]
    start = TMIN - _BASELINES[piece.index % 2]
    offsets = np.arange(round(start * sfreq), round(TMAX * sfreq) + 1)
    first = round(_zero_time(piece.index) * sfreq) + offsets[0]
    data = raw.get_data(start=first, stop=first + len(offsets))
    evoked = mne.EvokedArray(data, raw.info, offsets[0] / sfreq)
    position = None
    if piece.strength:
        field, position = _spike(piece, raw.info, evoked.times, full)
        evoked.data += field
    match piece.covariance:
        case "full":
            cov = full
        case "short":
            cov = own_covariance(evoked, TMIN)
        case _:
            cov = mne.make_ad_hoc_cov(raw.info)
    return evoked, cov, position


def make_epochs(person, index, count):
    """Return ``count`` epochs to which nothing is locked."""
    raw = _recording(person)
    times = sorted(_zero_time(count * index + k) for k in range(count))
    events = np.ones((count, 3), int)
    events[:, 0] = raw.first_samp + np.rint(np.array(times) * raw.info["sfreq"])
    start = TMIN - _BASELINES[index % 2]
    return mne.Epochs(raw, events, None, start, TMAX, baseline=None, preload=True)


def own_covariance(evoked, tmax):
    """Return the covariance that a user gets from an average's own baseline."""
    quiet = evoked.copy().crop(None, tmax)
    epochs = mne.EpochsArray(quiet.data[None], quiet.info, baseline=(None, None))
    with warnings.catch_warnings(action="ignore"):  # of too few samples
        return mne.compute_covariance(epochs, method="ledoit_wolf")


def forward(person, spacing=SPACING):
    """Return the template head under this person's electrodes."""
    return _cap_forward(person.split("-")[0], spacing)


@cache
def _cap_forward(cap, spacing):
    info = _recording(next(x for x in REPORTED if x.startswith(cap))).info
    return mne_dipsmooth.make_template_forward(info, spacing=spacing)


def _zero_time(index):
    # Any first few pieces spread over the whole recording.
    return _FIRST + _PERIOD * (37 * index % 100)


@cache
def _recording(person):
    folder = data_folder() / "background"
    if person.startswith("rest"):
        raw = mne.io.read_raw(folder / f"{person}.edf", preload=True)
        raw.drop_channels(["EEG A2-A1", "ECG ECG"])
    else:
        raw = mne.io.read_raw(folder / f"{person}-raw.fif", preload=True).pick("eeg")
        raw.filter(1, None)
    return raw.set_eeg_reference(projection=True).apply_proj()


def _full_covariance(person, index):
    return _half_covariance(person, _zero_time(index) > 90)


@cache
def _half_covariance(person, first):
    tmin, tmax = (0, 89) if first else (91, None)
    return mne.compute_raw_covariance(_recording(person), tmin, tmax)


def _spike(piece, info, times, cov):
    rng = rng_for("spike", piece.person, piece.index)
    true = _true_forward(piece.person.split("-")[0])
    points = true["source_rr"]
    outer = np.linalg.norm(points - points.mean(0), axis=1) > _OUTER
    point = rng.choice(np.flatnonzero(outer & (points[:, 2] > 0.01)))
    field = true["sol"]["data"][:, 3 * point : 3 * point + 3] @ rng.standard_normal(3)
    field -= field.mean()
    whitener = mne.cov.compute_whitener(cov, info, pca=True)[0]
    field *= piece.strength / np.linalg.norm(whitener @ field)
    course = np.exp(-0.5 * (times / rng.uniform(0.008, 0.016)) ** 2)
    course -= 0.4 * np.exp(-0.5 * ((times - 0.11) / 0.04) ** 2)
    # The same place in the anatomy, under the electrodes as they are believed to be.
    in_mri = mne.transforms.apply_trans(
        mne.transforms.invert_transform(true["mri_head_t"]), points[point]
    )
    to_head = forward(piece.person)["mri_head_t"]
    return np.outer(field, course), mne.transforms.apply_trans(to_head, in_mri)


@cache
def _true_forward(cap):
    """Return the head with misplaced electrodes, on another grid."""
    info = _recording(next(x for x in REPORTED if x.startswith(cap))).info.copy()
    rng = rng_for("cap", cap)
    placed = _cap_forward(cap, SPACING)["info"]["chs"]
    for channel, place in zip(info["chs"], placed, strict=True):
        channel["loc"] = place["loc"].copy()
        channel["loc"][:3] += rng.normal(0, _PLACING_ERROR, 3)
    return mne_dipsmooth.make_template_forward(info, spacing=_TRUE_SPACING)
