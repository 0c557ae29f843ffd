"""EEG spikes on the heads of ``sample_ecog`` and ``sample``, which no method is told.

The BEM that comes with ``sample_ecog`` is the watershed's, of a defaced image: it ends
under the brain, and its skull is 15 to 25 mm thick. That head is ``"watershed"`` here.
The head ``"sample_ecog"`` has the same inner skull and upper scalp, but the face and
neck of ``sample``, and a skull of 8 mm or half the gap.

Each seed has its own source, skull and cap:

- On ``sample_ecog`` the source is a patch of 1 to 6 cm² of the white surface, with
  current along its normals. ``sample`` has no cortex, so there it is one dipole of any
  orientation in a voxel of cortex.
- The skull conducts 0.5, 0.7, 1.4 or 2 times as well as 1:50.
- The cap is the template's, carried over by ``talairach.xfm`` and dropped on the scalp.
  It is then misplaced by 5 mm rms: half of that variance turns the whole cap, and half
  moves each electrode.

The noise is coloured, and comes from dipoles all over that person's cortex. The peak
has a whitened norm of 15 or 50 on all electrodes together, and less on fewer.
"""

from dataclasses import dataclass
from functools import cache

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from mne_dipsmooth._heads.surfaces.boundaries import Surface, remesh, write_shells
from mne_dipsmooth.datasets._head import dipole_gain
from mne_dipsmooth.datasets._noise import colored_noise

from ..heads import RESULTS, cached, cached_bem, data_folder
from ..realistic.cases import SFREQ, TIMES
from ..realistic.simulate import make_evoked, read_pickle, rng_for, write_pickle

_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
_BETWEEN = (
    "Fpz AF7 AF3 AF4 AF8 F5 F1 F2 F6 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 C5 C1 C2 C6 "
    "TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P5 P1 P2 P6 PO7 POz PO8 Oz"
).split()
_LOW = "F9 F10 T9 T10 P9 P10".split()
CAPS = {19: _TEN_TWENTY, 25: _TEN_TWENTY + _LOW, 64: _TEN_TWENTY + _LOW + _BETWEEN}
_FOLDERS = {"sample": "sample/subjects/sample", "sample_ecog": "cortex/sample_ecog"}
_FOLDERS["watershed"] = _FOLDERS["sample_ecog"]
_SKULL = 0.008  # m
_SKULL_FACTORS = (0.5, 0.7, 1.4, 2.0)
_MISPLACEMENT = 0.005  # m
_N_BACKGROUND, _BACKGROUND, _SENSOR_NOISE = 300, 100e-9, 1e-6  # dipoles, A·m, V


@dataclass(frozen=True)
class Trial:
    data: np.ndarray  # (64, n_times)
    cov: mne.Covariance
    nave: int
    position: np.ndarray  # m, the person's surface RAS
    mni: np.ndarray  # m
    label: int | None  # the atlas's number for most of the patch

    def evoked(self, n_electrodes):
        """Return what a cap records: names, and no positions."""
        info = mne.create_info(CAPS[n_electrodes], SFREQ, "eeg")
        return make_evoked(info, self.data[:n_electrodes], self.nave)


def subject_folder(subject):
    return data_folder() / _FOLDERS[subject]


def simulate(subject, seed):
    path = RESULTS / "trials" / "anatomies" / f"{subject}-{seed}.pkl"
    return cached(path, lambda: _simulate(subject, seed), read_pickle, write_pickle)


def _simulate(subject, seed):
    rng = rng_for("anatomies", subject, seed)
    points, moments, label = _draw_source(subject, rng)
    background = rng.choice(_grey_voxels(subject), _N_BACKGROUND)
    info = mne.create_info(CAPS[64], SFREQ, "eeg")
    places = dict(zip(CAPS[64], _draw_cap(subject, rng), strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    bem = _bem(subject, _SKULL_FACTORS[seed % 4])
    everything = np.r_[points, background]
    gain = dipole_gain(info, bem, mne.Transform("mri", "head"), everything)
    field = np.einsum("cpk,pk->c", gain[:, : len(points)], moments)
    noise = gain[:, len(points) :].reshape(64, -1)
    matrix = _BACKGROUND**2 * noise @ noise.T / noise.shape[1]
    matrix += _SENSOR_NOISE**2 * np.eye(64)
    cov = mne.Covariance(matrix, CAPS[64], [], [], nfree=100_000)
    strength, nave = ((15, 1), (50, 11))[seed // 4 % 2]
    field *= strength / np.sqrt(field @ np.linalg.solve(matrix, field))
    course = np.exp(-0.5 * (TIMES / 0.016) ** 2)
    data = np.outer(field, course) + colored_noise(cov, len(TIMES), SFREQ, rng)
    position = np.average(points, 0, np.linalg.norm(moments, axis=1))
    mni = apply_trans(_to_mni(subject), position)
    return Trial(data / np.sqrt(nave), cov, nave, position, mni, label)


def _draw_source(subject, rng):
    """Return dipoles' positions and moments, and their label."""
    if subject == "sample":
        return rng.choice(_grey_voxels(subject), 1), rng.normal(size=(1, 3)), None
    points, moments, labels, graph = _cortex(subject, rng.choice(["lh", "rh"]))
    areas = np.linalg.norm(moments, axis=1) * (labels > 0)
    centre = rng.choice(len(points), p=areas / areas.sum())
    order = np.argsort(dijkstra(graph, False, centre, limit=0.03))
    patch = order[: np.searchsorted(np.cumsum(areas[order]), rng.uniform(1, 6) * 1e-4)]
    patch = patch[areas[patch] > 0][::4]
    return points[patch], moments[patch], int(np.bincount(labels[patch]).argmax())


@cache
def _cortex(subject, hemi):
    """Return vertices, normals times areas, labels (0 off the cortex) and edges."""
    folder = subject_folder(subject)
    points, triangles = mne.read_surface(folder / "surf" / f"{hemi}.white")
    pial = mne.read_surface(folder / "surf" / f"{hemi}.pial")[0]
    atlas = nibabel.load(folder / "mri" / "aparc+aseg.mgz")
    to_voxels = np.linalg.inv(atlas.header.get_vox2ras_tkr())
    at = np.rint(apply_trans(to_voxels, (points + pial) / 2)).astype(int)
    labels = np.asarray(atlas.dataobj)[tuple(at.T)].astype(int)
    labels *= (labels % 1000 > 0) & (labels > 1000) & _is_inside(subject, points / 1e3)
    points, corners = points / 1e3, points[triangles] / 1e3
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    moments = np.zeros_like(points)
    np.add.at(moments, triangles, normals[:, None] / 6)
    return points, moments, labels, mne.surface.mesh_dist(triangles, points)


@cache
def _grey_voxels(subject):
    aseg = nibabel.load(subject_folder(subject) / "mri" / "aseg.mgz")
    voxels = np.argwhere(np.isin(np.asarray(aseg.dataobj), (3, 42)))
    voxels = voxels[:: 1 + len(voxels) // 20_000]
    points = apply_trans(aseg.header.get_vox2ras_tkr(), voxels) / 1e3
    return points[_is_inside(subject, points)]


def _is_inside(subject, points):
    """Keep 4 mm inside the inner skull, where the BEM is accurate."""
    skull = _bem(subject, _SKULL_FACTORS[0])["surfs"][-1]
    nearest = KDTree(skull["rr"]).query(points)[1]
    return np.vecdot(skull["rr"][nearest] - points, skull["nn"][nearest]) > 0.004


def _draw_cap(subject, rng):
    montage = mne.channels.make_standard_montage("fsaverage_1005")
    places = montage.get_positions()["ch_pos"]
    cap = apply_trans(np.linalg.inv(_to_mni(subject)), [places[x] for x in CAPS[64]])
    centre = cap.mean(0)
    radius = np.linalg.norm(cap - centre, axis=1).mean()
    # Two of the three axes move an electrode along the scalp, on which MNE drops it.
    turn = Rotation.from_rotvec(rng.normal(0, _MISPLACEMENT / 2 / radius, 3))
    return turn.apply(cap - centre) + rng.normal(centre, _MISPLACEMENT / 2, cap.shape)


@cache
def _to_mni(subject):
    folder = subject_folder(subject)
    return mne.read_talxfm(folder.name, folder.parent)["trans"]


@cache
def _bem(subject, skull_factor):
    def make_surfaces():
        folder = _with_neck() if subject == "sample_ecog" else subject_folder(subject)
        conductivity = (0.3, 0.006 * skull_factor, 0.3)
        return mne.make_bem_model(folder.name, 3, conductivity, folder.parent)

    return cached_bem(f"{subject}-ico3-skull{skull_factor}", make_surfaces)


@cache
def _with_neck():
    """Write the surfaces of ``sample_ecog`` with the lower scalp of ``sample``."""
    own, _, inner, other, *_ = (
        Surface(x["rr"], x["tris"])
        for head in ("watershed", "sample")
        for x in _bem(head, _SKULL_FACTORS[0])["surfs"]
    )
    to_ours = np.linalg.solve(_to_mni("sample_ecog"), _to_mni("sample"))
    origin = inner.rr.mean(0) - [0, 0, 0.02]
    own = remesh(own, origin)
    other = remesh(other._replace(rr=apply_trans(to_ours, other.rr)), origin)
    further = np.linalg.norm(other.rr - origin, axis=1) > np.linalg.norm(
        own.rr - origin, axis=1
    )
    is_neck = further & (own.rr[:, 2] < origin[2])
    scalp = own._replace(rr=np.where(is_neck[:, None], other.rr, own.rr))
    thickness = np.minimum(_SKULL, -scalp.nearest(inner.rr)[1] / 2)
    outward = inner.rr - inner.rr.mean(0)
    outward /= np.linalg.norm(outward, axis=1)[:, None]
    outer = Surface(inner.rr + thickness[:, None] * outward, inner.tris)
    folder = RESULTS / "heads" / "with-neck"
    (folder / "bem").mkdir(parents=True, exist_ok=True)
    for old in (folder / "bem").iterdir():
        old.unlink()
    write_shells(folder / "bem", inner, outer, scalp)
    return folder
