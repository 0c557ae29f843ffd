"""Our method and its peers. Each yields the outcomes of one run after another.

The peers are told the rhythm's band and its true onset, and use the ``span`` s after
it. A region covers a source if one of its points is within 7 mm, the grid's spacing.
"""

import warnings
from itertools import groupby

import mne
import numpy as np
from scipy.signal import find_peaks

import mne_dipsmooth
from mne_dipsmooth._heads.mri.template import ensure_subject, read_bem

from ..clinic import signals
from ..clinic.cells import person_and_half
from ..clinic.scenes import SFREQ, forward
from ..clinic.score import COVERED, FOUND
from .trials import make_trial

_MARGIN = 1.0  # Hz, on either side of the band


def ours(cell, seeds):
    for seed in seeds:
        raw, truth = make_trial(cell, seed)
        with warnings.catch_warnings(action="ignore"):  # they are in the diagnostics
            (result,) = mne_dipsmooth.smooth_seizures(raw, forward(19), rng=seed)
        outcomes = {"focal": bool(result.sources)}
        outcomes["widespread"] = "widespread_field" in dict(result.diagnostics)
        yield outcomes | (_score_result(result, truth) if truth else {})


def dics(cell, seeds, ridge, span):
    """Take the peak of the power over that of the baseline."""
    for seed in seeds:
        raw, truth = make_trial(cell, seed)
        start = raw.annotations.onset[0] + truth.onset
        ictal, quiet = (_csd(raw, truth, *x) for x in ((start, start + span), (0, 50)))
        filters = mne.beamformer.make_dics(
            raw.info,
            forward(19),
            ictal,
            ridge,
            noise_csd=quiet,
            pick_ori="max-power",
            weight_norm="unit-noise-gain",
            depth=None,
            rank={"eeg": 18},
        )
        power, noise = (
            mne.beamformer.apply_dics_csd(x, filters)[0].data for x in (ictal, quiet)
        )
        yield _score(forward(19)["source_rr"][(power / noise).argmax()], truth)


def fit_dipole(cell, seeds, ridge, span):
    """Fit one dipole to the mean of the peaks of the channel that gains the most."""
    fwd, bem, outcomes = forward(19), read_bem(ensure_subject()), {}
    places = {x["ch_name"]: x["loc"][:3] for x in fwd["info"]["chs"]}

    def person(seed):
        return person_and_half(seed)[0]

    # One call serves all runs with one covariance: setting up costs the most.
    for who, same in groupby(sorted(seeds, key=person), person):
        trials = {seed: make_trial(cell, seed) for seed in same}
        peaks = np.array([_mean_peak(*x, span) for x in trials.values()]).T
        evoked = mne.EvokedArray(peaks, next(iter(trials.values()))[0].info)
        evoked.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        cov = signals.covariance(who, 19, 0).copy()
        cov["data"] += ridge * np.diag(cov.data).mean() * np.eye(19)
        found = mne.fit_dipole(evoked, cov, bem, fwd["mri_head_t"])[0].pos
        for (seed, (_, truth)), position in zip(trials.items(), found, strict=True):
            outcomes[seed] = _score(position, truth)
    yield from (outcomes[seed] for seed in seeds)


def _csd(raw, truth, start, stop):
    piece = raw.copy().set_annotations(None).crop(start, stop)
    epochs = mne.make_fixed_length_epochs(
        piece, 1, overlap=0.8 if stop - start < 10 else 0, preload=True
    )
    low, high = truth.band[0] - _MARGIN, truth.band[1] + _MARGIN
    return mne.time_frequency.csd_fourier(epochs, low, high).mean()


def _mean_peak(raw, truth, span):
    low, high = max(truth.band[0] - _MARGIN, 1.5), truth.band[1] + _MARGIN
    data = mne.filter.filter_data(raw.get_data(), SFREQ, low, high, method="iir")
    data -= data.mean(0)
    since = raw.times - raw.annotations.onset[0] - truth.onset
    ictal, quiet = data[:, (since > 0) & (since < span)], data[:, raw.times < 50]
    best = ictal[(ictal.var(1) / quiet.var(1)).argmax()]
    troughs, crests = (ictal[:, find_peaks(x, best.std())[0]] for x in (-best, best))
    return np.c_[troughs, -crests].mean(1)


def _score(position, truth):
    error = np.linalg.norm(position - truth.position)
    return {"found": error < FOUND, "error": 1e3 * error}


def _score_result(result, truth):
    if not result.sources:
        return {"found": False, "error": np.inf}
    (first, *later), region = result.sources, result.credible_region()
    low, high = first.onset_interval
    outcomes = _score(first.onset_position, truth) | {
        "covered": _nearest(region.positions, truth.position) <= COVERED,
        "volume": 1e6 * region.volume,
        "in time": low <= truth.onset <= high,
        "interval": high - max(low, result.times[0]),
    }
    places = np.reshape([x.onset_position for x in later], (-1, 3))
    if truth.spread is None:
        return outcomes | {"false spread": bool(later)}
    return outcomes | {"spread found": _nearest(places, truth.spread) < FOUND}


def _nearest(places, position):
    return np.linalg.norm(places - position, axis=1).min(initial=np.inf)
