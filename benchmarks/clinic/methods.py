"""Our method and its peers. Each yields the outcomes of one run after another."""

import warnings
from functools import partial
from itertools import groupby
from unittest.mock import patch

import mne
import numpy as np

import mne_dipsmooth
from mne_dipsmooth._heads.mri.template import ensure_subject, read_bem

from .cells import TMIN, make_recording, make_trial, person_and_half
from .scenes import forward
from .score import score_positions, score_result

# Of the mean variance, added to the covariance's diagonal.
RIDGES = (0.0, 0.03, 0.1, 0.3, 1.0, 3.0)


def ours(cell, seeds):
    for seed in seeds:
        data, cov, truth = make_trial(cell, seed)
        with warnings.catch_warnings(action="ignore"):  # they are in the diagnostics
            result = mne_dipsmooth.smooth_dipoles(
                data, forward(cell.n_electrodes), cov, tmin=TMIN, rng=seed
            )
        yield score_result(result, truth, moves=cell.case == "moving")


def ours_among_twenty(cell, seeds):
    """Smooth each spike of a recording alone; five of each recording are scored."""
    for _, same in groupby(seeds, lambda seed: seed // 5):
        first, *rest = same
        raw, truth = make_recording(cell, first // 5 + first // 1000 * 800)
        with warnings.catch_warnings(action="ignore"):
            groups = mne_dipsmooth.smooth_spikes(
                mne_dipsmooth.make_spike_epochs(raw, raw.annotations),
                forward(cell.n_electrodes),
                single_spikes=True,
                rng=first,
            )
        spikes = {x.index: x.sources for group in groups for x in group.single_spikes}
        for seed in (first, *rest):
            sources = spikes.get(4 * (seed % 5), [])
            yield score_positions([x.peak_position for x in sources], truth)


def rap_music(cell, seeds, ridge):
    """Run RAP-MUSIC on the 100 ms up to the peak and 40 ms after, told the count."""
    for seed in seeds:
        evoked, cov, truth = _for_peers(cell, seed, ridge)
        # The same sums through BLAS: most of its time goes to one einsum.
        with patch("numpy.einsum", partial(np.einsum, optimize=True)):
            dipoles = mne.beamformer.rap_music(
                evoked.crop(TMIN, 0.04), forward(cell.n_electrodes), cov, len(truth)
            )
        yield score_positions([x.pos[0] for x in dipoles], truth)


def fit_dipole(cell, seeds, ridge):
    """Fit one dipole at each true source's peak, and 8 ms before a leading one's."""
    fwd, bem, outcomes = forward(cell.n_electrodes), read_bem(ensure_subject()), {}
    places = {x["ch_name"]: x["loc"][:3] for x in fwd["info"]["chs"]}
    # One call serves all runs with one covariance: setting up costs the most.
    for _, same in groupby(sorted(seeds, key=person_and_half), person_and_half):
        trials = {seed: _for_peers(cell, seed, ridge) for seed in same}
        evoked, cov, truth = next(iter(trials.values()))
        times = [x.time - 0.008 * (x.time < 0 and cell.case == "spread") for x in truth]
        samples = evoked.time_as_index(times, use_rounding=True)
        data = np.hstack([x.data[:, samples] for x, _, _ in trials.values()])
        evoked = mne.EvokedArray(data, evoked.info)
        evoked.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        found = mne.fit_dipole(evoked, cov, bem, fwd["mri_head_t"])[0].pos
        for seed, positions in zip(trials, np.split(found, len(trials)), strict=True):
            outcomes[seed] = score_positions(positions, trials[seed][2])
    yield from (outcomes[seed] for seed in seeds)


def _for_peers(cell, seed, ridge):
    evoked, cov, truth = make_trial(cell, seed)
    cov = cov.copy()
    cov["data"] += ridge * np.diag(cov.data).mean() * np.eye(len(cov.data))
    return evoked.apply_baseline((None, TMIN)), cov, truth
