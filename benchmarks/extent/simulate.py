"""Spikes from irregular patches of the full white surface of ``sample_ecog``.

The sensors, projectors and noise covariance are those of ``sample``: 306 MEG channels
and 59 electrodes. The noise is coloured in time. Methods are given an oct-6 forward.

A patch grows from a vertex at a speed that varies at random, and is up to twice as
great along one axis. Its density peaks at 0.15 to 1 nAm/mm², falls by up to half
towards the edge, and varies about that. Ten seeds share a true head, which is shifted
by 1.2 mm and turned by 0.5° per axis (sd), with the skull's conductivity times 0.7 or
1.4.

=======  =============================================================================
one      2, 5, 10 or 20 cm², with a Gaussian course (sd 16 ms) that peaks at 0.
thin     10 cm² that grow five times as fast along one axis.
walls    10 cm² from the floor of a sulcus, whose normals cancel by at least 75%.
growing  3 cm² rise at -32 ms, and grow to 6, 10 and 15 cm² at -20, -14 and -8 ms.
focal    0.1 cm², with a moment of 30 to 100 nAm.
two      Two of 5 cm², 40 mm apart in a straight line, peaking 12 ms apart (sd 10 ms).
twins    As "two", with one course.
=======  =============================================================================
"""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

from mne_dipsmooth.datasets._head import dipole_gain
from mne_dipsmooth.datasets._noise import colored_noise

from ..anatomies.simulate import _bem, _cortex, _to_mni, subject_folder
from ..heads import RESULTS, Head, cached, cached_forward, data_folder
from ..realistic.cases import SFREQ, TIMES
from ..realistic.simulate import (
    make_evoked,
    projector,
    read_pickle,
    rng_for,
    write_pickle,
)

SUBJECT = "sample_ecog"
CASES = ("one", "thin", "walls", "growing", "focal", "two", "twins")
_SEEDS_PER_HEAD = 10
_VOXEL = 0.003  # m; the currents within one are summed into a dipole
_STAGES = {3e-4: -0.032, 6e-4: -0.02, 10e-4: -0.014, 15e-4: -0.008}  # m²: s
_RISE = 0.004  # s, the sd of the time at which a stage comes on


class Patch(NamedTuple):
    hemi: int
    vertices: np.ndarray
    areas: np.ndarray  # m², of each vertex
    course: np.ndarray
    field: np.ndarray | None = None  # on all channels, at the peak


@cache
def load_head():
    """Return the head that methods are told of."""
    folder = data_folder() / "sample"
    info = mne.read_evokeds(folder / "sample-ave.fif.gz", 0).pick(["meg", "eeg"]).info
    info["bads"] = ["EEG 053"]
    cov = mne.pick_channels_cov(
        mne.read_cov(folder / "sample-cov.fif"), info.ch_names, exclude=[], ordered=True
    )
    cov["bads"] = []
    # The rigid transform that best puts this brain where the sample's was.
    ours = np.concatenate([_cortex(SUBJECT, x)[0][::100] for x in ("lh", "rh")])
    to_sample = np.linalg.solve(_to_mni("sample"), _to_mni(SUBJECT))
    to_head = np.linalg.inv(mne.read_trans(folder / "sample-trans.fif")["trans"])
    theirs = apply_trans(to_head @ to_sample, ours)
    turn = Rotation.align_vectors(theirs - theirs.mean(0), ours - ours.mean(0))[0]
    matrix = np.eye(4)
    matrix[:3] = np.c_[turn.as_matrix(), theirs.mean(0) - turn.apply(ours.mean(0))]
    trans = mne.Transform("head", "mri", np.linalg.inv(matrix))

    def make_forward():
        subjects_dir = subject_folder(SUBJECT).parent
        src = mne.setup_source_space(
            SUBJECT, "oct6", subjects_dir=subjects_dir, add_dist=False
        )
        return mne.make_forward_solution(info, trans, src, _solution(1.0), mindist=2)

    forward = cached_forward(f"{SUBJECT}-oct6", make_forward)
    return Head(SUBJECT, info, forward, None, trans, cov)


def simulate(modality, case, nave, seed):
    """Return an evoked and the true patches; those of "growing" are its stages."""
    head, patches = load_head(), _batch(case, seed // _SEEDS_PER_HEAD)[seed]
    sensors = head.pick(modality)
    rows = [head.info.ch_names.index(name) for name in sensors.info.ch_names]
    rng = rng_for("extent noise", modality, case, nave, seed)
    data = colored_noise(sensors.cov, len(TIMES), SFREQ, rng) / np.sqrt(nave)
    data += sum(np.outer(x.field[rows], x.course) for x in patches)
    return make_evoked(sensors.info, projector(sensors) @ data, nave), patches


@cache
def _batch(case, batch):
    path = RESULTS / "trials" / "extent" / f"{case}-{batch}.pkl"
    return cached(path, lambda: _make_batch(case, batch), read_pickle, write_pickle)


def _make_batch(case, batch):
    """Draw a case for the seeds of one true head, with one forward computation."""
    seeds = range(batch * _SEEDS_PER_HEAD, (batch + 1) * _SEEDS_PER_HEAD)
    drawn = {seed: _draw(case, seed) for seed in seeds}
    points = np.concatenate([x[1] for patches in drawn.values() for x in patches])
    rng, head = rng_for("extent head", batch), load_head()
    error = mne.transforms.rotation(*rng.normal(0, np.deg2rad(0.5), 3))
    error[:3, 3] = rng.normal(0, 0.0012, 3)
    matrix = error @ np.linalg.inv(head.trans["trans"])
    bem = _solution((0.7, 1.4)[batch % 2])
    points, index = np.unique(points, axis=0, return_inverse=True)
    gain = dipole_gain(head.info, bem, mne.Transform("mri", "head", matrix), points)
    gain, start = gain @ matrix[:3, :3], 0
    for patches in drawn.values():
        for k, (patch, _, moments) in enumerate(patches):
            own = gain[:, index[start : start + len(moments)]]
            patches[k] = patch._replace(field=np.einsum("cpk,pk->c", own, moments))
            start += len(moments)
    return drawn


def _solution(skull_factor):
    bem = _bem(SUBJECT, skull_factor)
    for shell in bem["surfs"]:  # big-endian as read, which MNE's MEG kernel refuses
        shell["tris"] = shell["tris"].astype(int)
    return bem


def _draw(case, seed):
    """Return each patch with the positions and moments of its dipoles."""
    rng = rng_for("extent", "two" if case == "twins" else case, seed)
    hemi = int(rng.integers(2))
    points, _, labels, _ = _cortex(SUBJECT, ("lh", "rh")[hemi])
    first = rng.choice(np.flatnonzero(labels))
    density = 1e-3 * np.exp(rng.uniform(np.log(0.15), 0))
    stretch = 5 if case == "thin" else rng.uniform(1, 2)
    if case in ("two", "twins"):
        apart = np.abs(np.linalg.norm(points - points[first], axis=1) - 0.04) < 0.001
        second = rng.choice(np.flatnonzero(apart & (labels > 0)))
        peaks = (-0.012, 0.0) if case == "two" else (0.0, 0.0)
        return [
            _grow(hemi, x, {5e-4: _course(peak, 0.01)}, stretch, density, rng)[0]
            for x, peak in zip((first, second), peaks, strict=True)
        ]
    if case == "growing":
        fall = np.where(TIMES > 0, _course(0, 0.016), 1)
        stages = {x: fall * ndtr((TIMES - t) / _RISE) for x, t in _STAGES.items()}
        return _grow(hemi, first, stages, stretch, density, rng)
    if case == "walls":
        return _both_walls(hemi, stretch, density, rng)
    area = 1e-4 * {"one": (2, 5, 10, 20)[seed % 4], "thin": 10, "focal": 0.1}[case]
    if case == "focal":
        density = rng.uniform(30e-9, 100e-9) / area
    return _grow(hemi, first, {area: _course(0, 0.016)}, stretch, density, rng)


def _both_walls(hemi, stretch, density, rng):
    name = ("lh", "rh")[hemi]
    points, normals, labels, graph = _cortex(SUBJECT, name)
    # On the floor of a sulcus, the vertices around lie on the side of the normal.
    steps = (graph > 0) / (graph > 0).sum(1).reshape(-1, 1)
    around = points
    for _ in range(50):
        around = steps @ around
    depth = np.vecdot(around - points, normals) / np.linalg.norm(normals, axis=1)
    floor = np.flatnonzero((depth > np.nanquantile(depth, 0.95)) & (labels > 0))
    while True:
        stages = {10e-4: _course(0, 0.016)}
        drawn = _grow(hemi, rng.choice(floor), stages, stretch, density, rng)
        patch = drawn[0][0]
        if np.linalg.norm(normals[patch.vertices].sum(0)) < 0.25 * patch.areas.sum():
            return drawn


def _course(peak, width):
    return np.exp(-0.5 * ((TIMES - peak) / width) ** 2)


def _grow(hemi, start, stages, stretch, density, rng):
    """Grow a patch. ``stages`` maps the area reached to the course of what is new."""
    area = max(stages)
    points, normals, labels, graph = _cortex(SUBJECT, ("lh", "rh")[hemi])
    is_near = np.linalg.norm(points - points[start], axis=1) < 0.01 + 1.2 * area**0.5
    near = np.flatnonzero(is_near & (labels > 0))
    points, normals, edges = points[near], normals[near], graph[near][:, near].tocoo()
    axis = Rotation.random(rng=rng).as_matrix()[0]
    steps = points[edges.row] - points[edges.col]
    steps -= (1 - 1 / stretch) * np.outer(steps @ axis, axis)
    slowness = np.exp(0.6 * _smooth_field(points, rng))
    edges.data = np.linalg.norm(steps, axis=1) * slowness[edges.row] + 1e-9
    arrival = dijkstra(edges.tocsr(), True, np.searchsorted(near, start))
    order = np.argsort(arrival)[: np.isfinite(arrival).sum()]
    areas = np.linalg.norm(normals[order], axis=1)
    areas = areas[: np.searchsorted(np.cumsum(areas), area) + 1]
    own = order[: len(areas)]
    taper = 1 - rng.uniform(0, 0.5) * np.cumsum(areas) / areas.sum()
    density = density * taper * np.exp(0.3 * _smooth_field(points[own], rng))
    stage = np.searchsorted(list(stages)[:-1], np.cumsum(areas))
    return [
        (
            Patch(hemi, near[own[stage == k]], areas[stage == k], course),
            *_dipoles(points[own], density[:, None] * normals[own], stage == k),
        )
        for k, course in enumerate(stages.values())
    ]


def _dipoles(points, currents, mask):
    cell = np.unique(points[mask] // _VOXEL, axis=0, return_inverse=True)[1]
    centres, moments = np.zeros((2, cell.max() + 1, 3))
    np.add.at(centres, cell, points[mask] / np.bincount(cell)[cell, None])
    np.add.at(moments, cell, currents[mask])
    return centres, moments


def _smooth_field(points, rng):
    """Return a sum of plane waves of 15 to 60 mm, with unit variance."""
    waves = Rotation.random(8, rng=rng).as_matrix()[:, 0]
    waves *= 2 * np.pi / rng.uniform(0.015, 0.06, (8, 1))
    return np.cos(points @ waves.T + rng.uniform(0, 2 * np.pi, 8)).sum(1) / 2
