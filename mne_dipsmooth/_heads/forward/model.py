"""What is known of the head behind a forward solution, beyond its fields."""

import json
from functools import lru_cache
from typing import Literal, NamedTuple

import mne
import numpy as np

from ..._utils.mne_objects import sensor_types
from ..constants import HEADS
from ..mri.template import TEMPLATE_SUBJECT
from ..surfaces.sphere import MIN_ELECTRODES

# What makes a forward on a person's MRI less exact than one made by hand.
APPROXIMATIONS = (
    "template skull",
    "template folding",
    "sensors not digitised",
    "automatic coregistration",
)
_MARK = "mne-dipsmooth: "
_Weights = tuple[np.ndarray, np.ndarray]  # vertices of a source space, and theirs


class HeadModel(NamedTuple):
    """The provenance of a forward solution, and the prior on its source points."""

    kind: Literal["individual", "sphere", "template", "fitted"]
    subject: str | None  # whose source space it has
    approximations: tuple[str, ...]  # of APPROXIMATIONS
    weights: np.ndarray  # (n_points,) from 0 to 1

    @classmethod
    def of(cls, fwd: mne.Forward) -> "HeadModel":
        """Describe any forward solution: ours, a release's or a user's own."""
        subject = fwd["src"][0].get("subject_his_id")
        approximations = _read_note(fwd)[0]
        facts = subject, approximations, noted_weights(fwd)
        if subject in (TEMPLATE_SUBJECT, "fsaverage"):
            return cls("template", *facts)
        if approximations:
            return cls("fitted", *facts)
        misfit = min(sphere_centre(fwd, kind, 50)[1] for kind in ("meg", "eeg"))
        return cls("sphere" if misfit < HEADS.sphere_misfit else "individual", *facts)


def noted_weights(fwd: mne.Forward) -> np.ndarray:
    """Return the weight of each source point, from 0 to 1."""
    parts = []
    for space, (vertices, weights) in zip(fwd["src"], _read_note(fwd)[1], strict=True):
        by_vertex = np.ones(space["np"])
        by_vertex[vertices] = weights
        parts.append(by_vertex[space["vertno"]])
    return np.concatenate(parts)


def write_note(
    fwd: mne.Forward, weights: np.ndarray, approximations: tuple[str, ...] = ()
) -> mne.Forward:
    """Note a `HeadModel`'s facts in ``fwd``, and take out the paths that MNE noted.

    FIF has no place for new fields, so the note is JSON in the one that tells how the
    solution was made. Weights go by vertex, and so last through a restriction.
    """
    values, by_vertex = iter(np.round(weights, 7).tolist()), []
    for space in fwd["src"]:
        pairs = zip(space["vertno"].tolist(), values, strict=False)
        by_vertex.append({vertex: x for vertex, x in pairs if x != 1})
        space.pop("mri_volume_name", None)
    note = json.dumps({"approximations": approximations, "weights": by_vertex})
    fwd["src"].info.clear()
    changes = {"command_line": _MARK + note, "working_dir": ""}
    fwd["info"] = mne.Info(fwd["info"] | changes)
    return fwd


def _read_note(fwd: mne.Forward) -> tuple[tuple[str, ...], list[_Weights]]:
    """Read the note, or else the same facts from where releases saved them."""
    if (text := str(fwd["info"].get("command_line"))).startswith(_MARK):
        return _parse_note(text)
    text = str(fwd["info"].get("mri_file"))
    named = tuple(x for x in APPROXIMATIONS if text.startswith(_MARK) and x in text)
    return named, list(map(_normal_lengths, fwd["src"]))


@lru_cache(maxsize=1)  # each fit asks several times
def _parse_note(text: str) -> tuple[tuple[str, ...], list[_Weights]]:
    note = json.loads(text.removeprefix(_MARK))
    weights = [(np.array([*x], int), np.array([*x.values()])) for x in note["weights"]]
    return tuple(note["approximations"]), weights


def _normal_lengths(space: dict) -> _Weights:
    """Take a volume's normals for weights if they are parallel, and 0.002 to 1 long."""
    normals = np.array(space["nn"][space["vertno"]], float)
    lengths = np.linalg.norm(normals, axis=1)
    is_ours = (
        space["type"] != "surf"
        and 0.00198 < lengths.min(initial=1) < 0.999
        and lengths.max() < 1.001
        and np.ptp(normals / lengths[:, None], axis=0).max() < 1e-4
    )
    return space["vertno"], lengths if is_ours else np.ones(len(lengths))


def sphere_centre(
    fwd: mne.Forward, kind: str, n_probes: int = 200
) -> tuple[np.ndarray, float]:
    """Find the centre that the MEG or EEG fields are most symmetric about.

    With centre c, a point r's MEG gain vectors are orthogonal to r - c, and its EEG
    gain vector lies in the plane through r, the electrode and c. Either way there are
    known normals n with n · c = n · r. Also return the misfit, which is in m, and is
    infinite where the fields cannot tell.
    """
    if fwd["surf_ori"]:  # MNE keeps the free fields under a fixed solution
        fwd = mne.Forward(fwd | {"sol": dict(fwd["sol"])})
        mne.convert_forward_solution(fwd, copy=False, verbose="error")
    names, gain, points = fwd["sol"]["row_names"], fwd["sol"]["data"], fwd["source_rr"]
    types = sensor_types(fwd["info"])
    is_used = types == "eeg" if kind == "eeg" else np.isin(types, ("mag", "grad"))
    channels = [fwd["info"]["chs"][k] for k in np.flatnonzero(is_used)]
    is_fixed = gain.shape[1] == len(points)
    if is_fixed or len(channels) < MIN_ELECTRODES:
        return np.full(3, np.nan), np.inf
    probes = np.arange(0, len(points), max(len(points) // n_probes, 1))
    rows = [names.index(ch["ch_name"]) for ch in channels]
    columns = 3 * probes[:, None] + range(3)
    # take is faster, but would first copy a matrix of any other layout.
    gain = gain.take(columns, 1) if gain.flags.c_contiguous else gain[:, columns]
    normals = gain[rows].swapaxes(0, 1).astype(float)
    normals[~np.isfinite(normals).all(axis=(1, 2))] = 0
    places = points[probes, None]
    if kind == "eeg":
        electrodes = np.nan_to_num([ch["loc"][:3] for ch in channels])
        normals = np.cross(normals, electrodes - places)
        # A reference electrode adds terms that are affine in the electrode's position.
        affine = np.c_[electrodes, np.ones(len(electrodes))]
        normals -= affine @ (np.linalg.pinv(affine) @ normals)
    sizes = np.sqrt(np.vecdot(normals, normals).mean(axis=1))
    if (usable := sizes > 0).sum() < 4:
        return np.full(3, np.nan), np.inf
    normals = normals[usable] / sizes[usable, None, None]
    offsets = np.vecdot(normals, places[usable]).ravel()
    normals = normals.reshape(-1, 3)
    centre = np.linalg.lstsq(normals, offsets)[0]
    return centre, float(np.sqrt(np.mean((normals @ centre - offsets) ** 2)))
