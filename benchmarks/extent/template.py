"""The template's cortex in the head of ``sample_ecog``, as if fitted to its T1.

The cortex is carried over by ``talairach.xfm``. The skull and the sensors stay the
person's, so only the folding is wrong.
"""

from functools import cache
from unittest.mock import patch

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from mne_dipsmooth import DipoleSmoother
from mne_dipsmooth._heads.mri import template

from ..anatomies.simulate import _to_mni, subject_folder
from ..heads import cached_forward
from .simulate import SUBJECT, _solution, load_head


@cache
def _forward():
    def make():
        src = mne.setup_source_space(
            template.SUBJECT,
            "ico4",
            subjects_dir=template.ensure_subject(),
            add_dist=False,
        )
        for space in src:
            space["rr"] = apply_trans(np.linalg.inv(_to_mni(SUBJECT)), space["rr"])
        head = load_head()
        return mne.make_forward_solution(
            head.info, head.trans, src, _solution(1.0), mindist=2
        )

    forward = cached_forward(f"{SUBJECT}-template-cortex", make)
    mark = {"mri_file": "mne-dipsmooth: template folding"}
    forward["info"] = mne.Info({**forward["info"], **mark})
    return forward


@cache
def template_smoother(modality):
    """Return a smoother that the package would refuse to make."""
    head = load_head().pick(modality)
    with patch("mne_dipsmooth._extent.cortex._check_cortex"):
        return DipoleSmoother(head.info, _forward(), head.cov, extent=True)


@cache
def counterparts():
    """Return the template's point for each of the person's: in space, and by folds."""
    theirs, ours = _forward(), load_head().forward
    spheres = (
        _on_spheres(theirs, template.ensure_subject() / template.SUBJECT),
        _on_spheres(ours, subject_folder(SUBJECT)),
    )
    in_space = KDTree(theirs["source_rr"]).query(ours["source_rr"])[1]
    return in_space, KDTree(spheres[0]).query(spheres[1])[1]


def _on_spheres(forward, folder):
    """Return the points on FreeSurfer's registered spheres, set far apart."""
    return np.concatenate(
        [
            mne.read_surface(folder / "surf" / f"{hemi}.sphere.reg")[0][x["vertno"]]
            + at
            for hemi, x, at in zip(("lh", "rh"), forward["src"], (0, 1000), strict=True)
        ]
    )
