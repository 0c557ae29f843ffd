"""The methods that users have today.

Each takes a head of one modality and a list of (run, trial), and yields one
`Estimate` for each. All get our forward, covariance and window.
"""

import contextlib
import io
from functools import partial
from unittest.mock import patch

import mne
import numpy as np

from ..heads import SPACING
from .cases import TMIN
from .estimate import SCORED_TIMES, Estimate, active_positions, map_region
from .simulate import make_evoked, sample_at

# The lowest mean of early and peak error in `python -m benchmarks.realistic.tune`.
MIXED_NORM = {"meg": dict(alpha=22, depth=1.0), "eeg": dict(alpha=30, depth=1.0)}


def fit_dipole(head, trials):
    """Fit one dipole at each scored sample."""
    # One call serves all trials: setting up costs more than fitting, and the
    # scale of the covariance does not move the fit.
    samples = [sample_at(time) for time in SCORED_TIMES]
    data = np.hstack([trial.evoked.data[:, samples] for _, trial in trials])
    evoked = make_evoked(head.info, data, nave=1)
    dipole, _ = mne.fit_dipole(evoked, head.cov, head.bem, head.trans, min_dist=4)
    for positions in dipole.pos.reshape(len(trials), len(samples), 1, 3):
        yield Estimate(dict(zip(SCORED_TIMES, positions, strict=True)), 1, 1)


def rap_music(head, trials):
    """Run RAP-MUSIC, told the count; a moving source spans two topographies."""
    for run, (evoked, cov, truth) in trials:
        count = 2 if run.case == "moving" else max(1, len(truth))
        window = evoked.copy().crop(TMIN)
        # The same sums through BLAS: most of its time goes to one einsum.
        with patch("numpy.einsum", partial(np.einsum, optimize=True)):
            dipoles = mne.beamformer.rap_music(window, head.forward, cov, count)
        yield _static(dipoles)


def mixed_norm(head, trials, **settings):
    """Run the iteratively reweighted mixed-norm estimate."""
    for run, (evoked, cov, _) in trials:
        dipoles = mne.inverse_sparse.mixed_norm(
            evoked.copy().crop(TMIN),
            head.forward,
            cov,
            loose=1.0,
            n_mxne_iter=5,
            return_as_dipoles=True,
            **(settings or MIXED_NORM[run.modality]),
        )
        yield _static(dipoles)


def sesame(head, trials):
    """Run SESAME with 100 particles on the whitened window.

    Its own noise level, a fifth of the largest value, can lie below the noise. It
    is raised to the baseline's, which our method sees too.
    """
    np.in1d = np.isin  # noqa: NPY201 (sesameeg 0.0.3 predates NumPy 2.4)
    from sesameeg import Sesame

    points = head.forward["source_rr"]
    whitener = mne.cov.compute_whitener(head.cov, head.info, pca=True)[0]
    gain = whitener @ head.forward["sol"]["data"]
    neighbours = {}
    for run, trial in trials:
        baseline, data = np.hsplit(whitener @ trial.evoked.data, [sample_at(TMIN)])
        noise = max(0.2 * np.abs(data).max(), baseline.std())
        np.random.seed(run.seed)  # noqa: NPY002 (it uses the global generator)
        with contextlib.redirect_stdout(io.StringIO()):
            fit = Sesame(points, gain, data, noise_std=noise, **neighbours)
            fit.apply_sesame()
        neighbours = dict(n_matrix=fit.neigh, np_matrix=fit.neigh_p)
        yield _sesame_estimate(fit, points)
        del fit  # it holds the distances between all pairs of points


def _sesame_estimate(fit, points):
    found = points[np.asarray(fit.est_locs[-1], dtype=int)]
    moments = fit.est_dip_moms.reshape(fit.r_data.shape[1], len(found), 3)
    positions = {}
    for time in SCORED_TIMES:
        amplitude = np.linalg.norm(moments[sample_at(time) - sample_at(TMIN)], axis=1)
        positions[time] = found[np.argsort(-amplitude)]
    mass = np.reshape(fit.pmap[-1], (len(found), len(points))).sum(axis=0)
    regions = dict.fromkeys(SCORED_TIMES, map_region(mass, points, SPACING))
    return Estimate(positions, len(found), len(found), regions)


def _static(dipoles):
    return Estimate(active_positions(dipoles), len(dipoles), len(dipoles))
