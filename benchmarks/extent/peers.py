"""Other methods' maps, from 0 to 1, of which a threshold makes a patch.

All have the cortex's normals. cMEM and ExSo-MUSIC are those of ``invertmeeg``, in the
``bench`` extra. They are handed whitened arrays, so that the leadfield has the data's
projectors and average reference, and they are told that there is one patch.
Score one only if it recovers a clean patch: see ``--check-peers``.
"""

from functools import cache

import mne
import numpy as np
from mne import minimum_norm
from scipy.sparse import csr_array, eye_array, vstack

from .score import cell_areas, dice
from .simulate import load_head

LINEAR = ("dSPM", "sLORETA", "eLORETA")
FOR_EXTENT = ("cMEM", "ExSo-MUSIC")
THRESHOLDS = np.r_[0.02, np.arange(1, 20) / 20, 0.98, 1]
_MAX_HOPS = 7  # a disc of ExSo-MUSIC then has about 40 cm²


def overlaps(method, modality, evoked, truth):
    """Return the Dice overlap at each of `THRESHOLDS`."""
    if method in LINEAR:
        operator, peak = _inverse(modality, method, evoked.nave), evoked.copy()
        values = minimum_norm.apply_inverse(
            peak.crop(0, 0), operator, 1 / 9, method, prepared=True
        ).data[:, 0]
    else:
        data = np.sqrt(evoked.nave) * _whitened(modality)[0] @ evoked.data
        values = _MAPS[method](modality, data, evoked.times)
    return _by_threshold(values, truth)


def clean_overlap(method, modality, n_patches=4):
    """Return the best mean Dice on discs of the very leadfield, in faint noise."""
    rng, gain = np.random.default_rng(0), _whitened(modality)[1]
    times, scores = np.arange(-20, 11) / 250, []
    for disc in _discs()[3][rng.choice(gain.shape[1], n_patches)].toarray():
        field = gain @ (disc * cell_areas())
        course = 300 * np.exp(-0.5 * (times / 0.016) ** 2)
        data = np.outer(field / np.linalg.norm(field), course)
        values = _MAPS[method](modality, data + rng.normal(size=data.shape), times)
        scores.append(_by_threshold(values, disc * cell_areas()))
    return np.mean(scores, axis=0).max()


def signal_size(modality, patches, nave):
    """Return the largest whitened norm of the true signal."""
    head = load_head()
    rows = [head.info.ch_names.index(x) for x in head.pick(modality).info.ch_names]
    signal = sum(np.outer(x.field[rows], x.course) for x in patches)
    return np.sqrt(nave) * np.linalg.norm(_whitened(modality)[0] @ signal, axis=0).max()


def _by_threshold(values, truth):
    size = np.abs(values) / np.abs(values).max()
    return [dice(size >= x, truth, cell_areas()) for x in THRESHOLDS]


def _cmem(modality, data, times):
    from invert.solvers.bayesian.cmem import _cmem

    near = np.abs(times) < 0.009  # each sample is an optimisation of its own
    gain = _whitened(modality)[1]
    gain = gain / np.sqrt(np.mean(gain**2) * len(gain))
    currents = _cmem(data[:, near], gain, _adjacency(), max_iter=50, n_outer=3)[0]
    return currents[:, np.abs(times[near]).argmin()]


def _exso_music(modality, data, times):
    """Give each point the least misfit of a disc that holds it, inverted."""
    from invert.solvers.music.exso_music import _exso_music

    discs = vstack(_discs(), "csr")
    fields = discs @ (_whitened(modality)[1] * cell_areas()).T
    # With the discs as its sources, one scan serves every threshold.
    misfits = _exso_music(
        data[:, times > -0.072],
        fields.T / np.linalg.norm(fields, axis=1),
        q=1,
        disk_hops=[0],
        noise_cov_identity=True,
    )[1]
    return discs.multiply(1 / np.maximum(misfits, 1e-12)[:, None]).max(0).toarray()


_MAPS = dict(zip(FOR_EXTENT, (_cmem, _exso_music), strict=True))


@cache
def _inverse(modality, method, nave):
    head = load_head().pick(modality)
    operator = minimum_norm.make_inverse_operator(
        head.info, head.forward, head.cov, fixed=True
    )
    return minimum_norm.prepare_inverse_operator(operator, nave, 1 / 9, method)


@cache
def _whitened(modality):
    head = load_head().pick(modality)
    whitener = mne.cov.compute_whitener(head.cov, head.info, pca=True)[0]
    fixed = mne.convert_forward_solution(head.forward, force_fixed=True)
    return whitener, whitener @ fixed["sol"]["data"]


@cache
def _adjacency():
    return csr_array(mne.spatial_src_adjacency(load_head().forward["src"]))


@cache
def _discs():
    discs = [eye_array(_adjacency().shape[0], format="csr")]
    for _ in range(_MAX_HOPS):
        discs.append((discs[-1] + discs[-1] @ _adjacency() > 0).astype(float))
    return discs
