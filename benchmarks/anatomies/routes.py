"""The heads that the spikes are localised on, and the truth in each one's frame."""

from functools import cache
from importlib.resources import files

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans

from mne_dipsmooth import make_subject_forward, make_template_forward
from mne_dipsmooth._heads.mri.folder import surface_to_scanner

from ..heads import RESULTS, cached_forward
from ..realistic.cases import SFREQ
from .simulate import CAPS, subject_folder

ROUTES = ("shells", "template", "t1")
_SUBJECTS_DIR = RESULTS / "heads" / "from-t1"
_SHELLS = (1.13, 1.06, 1.0)


@cache
def forward(route, subject, n_electrodes):
    """Return the forward solution that a user would get from the names alone."""
    info = mne.create_info(CAPS[n_electrodes], SFREQ, "eeg")
    if route == "shells":
        return cached_forward("scaled-shells", _shells_forward)
    if route == "template":
        return make_template_forward(info)
    t1 = subject_folder(subject) / "mri" / "T1.mgz"
    _SUBJECTS_DIR.mkdir(parents=True, exist_ok=True)
    return make_subject_forward(info, subject, _SUBJECTS_DIR, t1=t1)


def options(route):
    """Keep the blur that the scaled shells were released with."""
    return {"position_error": 0.0112} if route == "shells" else {}


def anatomy(route, subject):
    return {"subject": subject, "subjects_dir": _SUBJECTS_DIR} if route == "t1" else {}


def true_position(route, subject, trial):
    """Return the source's place in the route's surface RAS, in m."""
    if route != "t1":
        return trial.mni
    theirs, ours = (
        surface_to_scanner(nibabel.load(folder / "mri" / "T1.mgz"))
        for folder in (subject_folder(subject), _SUBJECTS_DIR / subject)
    )
    return apply_trans(np.linalg.solve(ours, theirs), 1e3 * trial.position) / 1e3


def _shells_forward():
    """Use fsaverage's inner skull inside two scaled copies, with an even prior."""
    folder = files("mne") / "data" / "fsaverage"
    skull = mne.read_bem_surfaces(folder / "fsaverage-inner_skull-bem.fif")[0]
    bem_dir = RESULTS / "heads" / "shells" / "bem"
    bem_dir.mkdir(parents=True, exist_ok=True)
    centre = skull["rr"].mean(0)
    names = ("outer_skin", "outer_skull", "inner_skull")
    for name, scale in zip(names, _SHELLS, strict=True):
        points = 1e3 * (centre + scale * (skull["rr"] - centre))
        path = bem_dir / f"{name}.surf"
        mne.write_surface(path, points, skull["tris"], overwrite=True)
    model = mne.make_bem_model("shells", 3, subjects_dir=RESULTS / "heads")
    bem = mne.make_bem_solution(model)
    src = mne.setup_volume_source_space(pos=7.0, bem=bem, mindist=4)
    src[0]["subject_his_id"] = "fsaverage"
    info = mne.create_info(CAPS[64], SFREQ, "eeg").set_montage("fsaverage_1005")
    trans = mne.read_trans(folder / "fsaverage-trans.fif")
    return mne.make_forward_solution(info, trans, src, bem)
