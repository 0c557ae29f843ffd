"""Electrodes on the template's scalp, and recordings that hold them."""

import helpers
import mne
import numpy as np
from mne.transforms import apply_trans

from mne_dipsmooth._heads.mri.template import read_fiducials
from mne_dipsmooth._heads.sensors.placement import place_sensors

NAMES = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FT9 FC5 FC1 FC2 FC6 FT10 T7 C3 Cz C4 T8 TP9 CP5 CP1 CP2 "
    "CP6 TP10 P7 P3 Pz P4 P8 O1 Oz O2"
).split()
NUMBERED = [f"E{k}" for k in range(1, len(NAMES) + 1)]


def eeg(names, points=None, fiducials=None):
    """Return an info whose positions are taken to be in the head frame."""
    names = list(names)
    info = mne.create_info(names, 250.0, "eeg")
    if points is None:
        return info
    landmarks = {}
    if fiducials is not None:
        landmarks = dict(zip(("lpa", "nasion", "rpa"), fiducials, strict=True))
    places = dict(zip(names, points, strict=True))
    montage = mne.channels.make_dig_montage(places, **landmarks, coord_frame="head")
    return info.set_montage(montage, verbose="error")


def positions(info):
    picks = mne.pick_types(info, eeg=True, exclude=())
    return np.array([info["chs"][k]["loc"][:3] for k in picks])


def on_template(info):
    """Return where the electrodes land, in fsaverage's surface RAS."""
    placement = place_sensors(info)
    return apply_trans(placement.trans, positions(placement.info))


def digitised():
    """Return a smaller, narrower head's cap and fiducials, and its true places.

    The cap has 1.5 mm of scatter, and is in its own head frame.
    """
    placement = place_sensors(eeg(NAMES))
    size, rng = np.array([0.88, 0.93, 0.9]), helpers.fixed_rng(0)
    points = size * positions(placement.info) + rng.normal(0, 0.0015, (len(NAMES), 3))
    fiducials = apply_trans(np.linalg.inv(placement.trans["trans"]), read_fiducials())
    true = apply_trans(placement.trans, positions(placement.info))
    return points, size * fiducials, true


def rms(points, others):
    return np.sqrt(np.mean(np.sum((points - others) ** 2, axis=1)))
