"""Where a run's true sources are, and their fields in a head that no method is told.

========  ==========================================================================
cap       The template, with each electrode misplaced by 5 mm per axis (sd).
skull     That, and a skull that conducts 0.5, 0.7, 1.4 or 2 times as well.
anatomy   The head and cortex of ``sample_ecog``, as in ``benchmarks.anatomies``.
========  ==========================================================================

On the template a source is a patch of 12 mm radius, over 50 mm from the middle of the
grid and above z = 20 mm. It points along the radius plus 0.6 N(0, I).
"""

from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from mne_dipsmooth import make_template_forward
from mne_dipsmooth._heads.mri.template import ensure_subject, read_bem
from mne_dipsmooth.datasets._head import dipole_gain

from ..anatomies import simulate as anatomies
from ..heads import RESULTS, cached, cached_bem
from ..realistic.simulate import read_pickle, rng_for, write_pickle

CAPS, SFREQ = anatomies.CAPS, 250.0
N_PATH = 7  # places from the leading source to the main one
_MISPLACEMENT, _RADIUS, _N_DIPOLES = 0.005, 0.012, 12
_MIN_DEPTH = 0.004  # m inside the skull, where the BEM is accurate
_SKULL_FACTORS = (0.5, 0.7, 1.4, 2.0)


class Scene(NamedTuple):
    """The path from the leading source to the main one, and then a distant source."""

    positions: np.ndarray  # (n, 3) m, in the head frame of the template's forward
    fields: np.ndarray  # (n, 64)


def make_info(n_electrodes):
    info = mne.create_info(CAPS[n_electrodes], SFREQ, "eeg")
    raw = mne.io.RawArray(np.zeros((n_electrodes, 1)), info)
    return raw.set_eeg_reference(projection=True).info


@cache
def forward(n_electrodes):
    """Return the head that every method is given."""
    return make_template_forward(make_info(n_electrodes))


@cache
def scene(head, seed):
    path = RESULTS / "trials" / "clinic" / f"{head}-{seed}.pkl"
    make = _on_cortex if head == "anatomy" else _on_template
    return cached(path, lambda: make(head, seed), read_pickle, write_pickle)


def _on_template(head, seed):
    rng, fwd = rng_for("clinic", seed), forward(64)
    grid = fwd["source_rr"]
    middle, to_mri = grid.mean(0), np.linalg.inv(fwd["mri_head_t"]["trans"])
    outer = grid[(np.linalg.norm(grid - middle, axis=1) > 0.05) & (grid[:, 2] > 0.02)]
    main = rng.choice(outer)
    gaps = np.linalg.norm(outer - main, axis=1)
    leader = rng.choice(outer[(gaps > 0.04) & (gaps < 0.07)])
    centres = np.r_[np.linspace(leader, main, N_PATH), [rng.choice(outer[gaps > 0.07])]]
    tilts = 0.6 * rng.standard_normal((3, 3))
    tilts = np.r_[np.linspace(tilts[0], tilts[1], N_PATH), tilts[2:]]
    moments = _unit(centres - middle) + tilts
    offsets = _unit(rng.standard_normal((200, 3))) * rng.random((200, 1)) ** (1 / 3)
    tried = centres[:, None] + _RADIUS * offsets
    skull = _bem(1)["surfs"][-1]
    in_mri = apply_trans(to_mri, tried)
    near = KDTree(skull["rr"]).query(in_mri)[1]
    inside = np.vecdot(skull["rr"][near] - in_mri, skull["nn"][near]) > _MIN_DEPTH
    patches = np.array(
        [x[ok][:_N_DIPOLES] for x, ok in zip(tried, inside, strict=True)]
    )
    places = {x["ch_name"]: x["loc"][:3] for x in fwd["info"]["chs"]}
    info = _placed([places[x] + rng.normal(0, _MISPLACEMENT, 3) for x in CAPS[64]])
    bem = _bem(_SKULL_FACTORS[seed % 4] if head == "skull" else 1)
    points = apply_trans(to_mri, patches.reshape(-1, 3))
    gain = dipole_gain(info, bem, fwd["mri_head_t"], points)
    gain = gain.reshape(64, len(centres), _N_DIPOLES, 3)
    return Scene(patches.mean(1), np.einsum("cpdk,pk->pc", gain, moments))


def _on_cortex(head, seed):
    """Return only a leading source and the main one."""
    rng, subject = rng_for("clinic", head, seed), "sample_ecog"

    def draw():
        points, moments, _ = anatomies._draw_source(subject, rng)
        centre = np.average(points, 0, np.linalg.norm(moments, axis=1))
        mni = apply_trans(anatomies._to_mni(subject), centre)
        return points, moments, apply_trans(forward(64)["mri_head_t"], mni)

    main = draw()
    while not 0.04 < np.linalg.norm((leader := draw())[2] - main[2]) < 0.07:
        pass
    info = _placed(anatomies._draw_cap(subject, rng))
    bem = anatomies._bem(subject, _SKULL_FACTORS[seed % 4])
    points = np.r_[leader[0], main[0]]
    gain = dipole_gain(info, bem, mne.Transform("mri", "head"), points)
    fields = np.einsum("cpk,pk->pc", gain, np.r_[leader[1], main[1]])
    fields = np.add.reduceat(fields, [0, len(leader[0])])
    rows = [0, *[1] * N_PATH]
    return Scene(np.array([leader[2], main[2]])[rows], fields[rows])


def _placed(positions):
    places = dict(zip(CAPS[64], positions, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(CAPS[64], SFREQ, "eeg").set_montage(montage)


@cache
def _bem(skull_factor):
    bem = read_bem(ensure_subject())
    if skull_factor == 1:
        return bem
    surfaces = [dict(x) for x in bem["surfs"]]
    surfaces[1]["sigma"] *= skull_factor
    return cached_bem(f"template-skull{skull_factor}", lambda: surfaces)


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
