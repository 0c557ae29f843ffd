"""Plant faults in channels, and see which the screening names."""

import warnings

import mne
import numpy as np

from mne_dipsmooth import smooth_dipoles
from mne_dipsmooth._screening.screen import Screen, screen_channels, screen_evoked
from mne_dipsmooth._utils.mne_objects import sensor_types

from ..realistic.simulate import rng_for
from .setups import SFREQ, as_epochs, background, spike_course, spike_field

FAULTS = ("none", "dead", "loud", "bridged", "disconnected")
ROUTES = ("20 spikes", "5 spikes", "average", "20 spikes, re-referenced")
LOF_THRESHOLDS = (1.5, 2, 3)
_QUIET = slice(0, 120)  # of an epoch: up to -120 ms
_MOVED = 0.015  # m


def plant(setup, data, fault, rng, first=None):
    """Spoil ``data`` in place, and return the names of the spoiled channels."""
    types = sensor_types(setup.info)
    k = rng.integers(len(data)) if first is None else first
    other = rng.choice(_nearest(setup, k)[: 3 if fault == "bridged" else None])
    if fault == "swapped" and rng.random() < 0.5:
        other = rng.choice(_nearest(setup, k)[:4])
    usual = np.median(data[types == types[k]].std(axis=1))
    floor = 0.5e-6 if types[k] == "eeg" else 0.03 * usual
    noise = rng.standard_normal((2, data.shape[1]))
    spoiled = [k]
    match fault:
        case "none":
            spoiled = []
        case "dead":
            data[k] = floor * noise[0]
        case "loud":
            factor = np.exp(rng.uniform(np.log(5), np.log(50)))
            mains = np.sqrt(2) * np.sin(2 * np.pi * 50 * np.arange(len(data.T)) / SFREQ)
            added = [data[k], usual * noise[0], usual * mains, 30 * data[k]]
            data[k] += factor * added[rng.integers(4)]
        case "disconnected":  # the usual size and spectrum, but none of the field
            data[k] = data[k, ::-1].copy()
        case "bridged":
            spoiled = [k, other]
            data[spoiled] = data[spoiled].mean(axis=0) + floor * noise
        case "swapped":
            spoiled = [k, other]
            data[spoiled] = data[spoiled[::-1]]
    return {setup.info.ch_names[k] for k in spoiled}


def _nearest(setup, k):
    places = np.array([ch["loc"][:3] for ch in setup.true_info["chs"]])
    return np.argsort(np.linalg.norm(places - places[k], axis=1))[1:]


def _recording(setup, seed, n_spikes, place, rng):
    data = background(setup, seed, 0.8 * n_spikes, rng)
    field = spike_field(setup, place, rng)
    return data + np.outer(field, np.tile(spike_course(rng), n_spikes)), field


def _screen(setup, epochs):
    stretches = epochs.get_data()[..., _QUIET]
    return screen_channels(
        setup.info, Screen(setup.forward, None), stretches, len(stretches)
    )


def is_named(setup, route, fault, seed):
    """Tell whether the spoiled channels, and no others, are accused."""
    rng = rng_for("faults", setup.name, fault, seed)
    data, _ = _recording(
        setup, seed, 5 if route == "5 spikes" else 20, "superficial", rng
    )
    spoiled = plant(setup, data, fault, rng)
    if route.endswith("re-referenced"):
        data -= data.mean(axis=0)
    epochs = as_epochs(setup, data)
    if route == "average":  # with nothing to learn from the covariance
        cov = mne.make_ad_hoc_cov(setup.info)
        info, diagnostics = screen_evoked(
            epochs.average(), Screen(setup.forward, cov), tmin=-0.1
        )
    else:
        info, diagnostics = _screen(setup, epochs)
    ears = "several_references" in dict(diagnostics)
    return set(info["bads"]) == spoiled and not ears


def swap_outcome(setup, seed):
    """Swap the spike's largest electrode with another.

    Return whether that moves the source, and whether the pair is named from a minute
    of background, from that of 20 spikes, and from their average and a covariance.
    """
    rng = rng_for("swaps", setup.name, seed)
    data, field = _recording(setup, seed, 125, "anywhere", rng)
    before = _position(setup, data)
    pair = plant(setup, data, "swapped", rng, np.abs(field - field.mean()).argmax())
    moved = not np.linalg.norm(_position(setup, data) - before) < _MOVED
    epochs = as_epochs(setup, data)
    cov = mne.compute_raw_covariance(mne.io.RawArray(data, setup.info), tmax=60)
    average = epochs[:20].average()
    results = [
        _screen(setup, epochs),
        _screen(setup, epochs[:20]),
        screen_evoked(average, Screen(setup.forward, cov), tmin=-0.1),
    ]
    return moved, *(
        "swapped_channels" in dict(said) and set(info["bads"]) == pair
        for info, said in results
    )


def mne_outcome(setup, fault, seed):
    """Tell the same of MNE's bridges and local outlier factor, at each threshold."""
    rng = rng_for("faults", setup.name, fault, seed)
    data, _ = _recording(setup, seed, 20, "superficial", rng)
    spoiled = plant(setup, data, fault, rng)
    raw = mne.io.RawArray(data, setup.info)
    with warnings.catch_warnings(action="ignore"):
        pairs = mne.preprocessing.compute_bridged_electrodes(raw)[0]
        n_neighbors = min(20, len(data) // 2)
        scores = mne.preprocessing.find_bad_channels_lof(
            raw, n_neighbors, return_scores=True
        )[1]
    bridged = {raw.ch_names[k] for pair in pairs for k in pair}
    names = np.array(raw.ch_names)
    return [bridged | {*names[np.abs(scores) > x]} == spoiled for x in LOF_THRESHOLDS]


def _position(setup, data):
    epochs = as_epochs(setup, data)[:20]
    with warnings.catch_warnings(action="ignore"):
        cov = mne.compute_covariance(epochs, tmax=-0.12)
        options = {"tmin": -0.04, "tmax": 0.03, "keep_channels": "all", "rng": 0}
        result = smooth_dipoles(epochs.average(), setup.forward, cov, **options)
    return result.sources[0].peak_position if result.sources else np.full(3, np.nan)
