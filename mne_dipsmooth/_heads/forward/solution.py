"""Source spaces and forward solutions on a FreeSurfer subject with a BEM."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from ..constants import HEADS
from ..sensors.layout import has_meg, meg_positions
from ..sensors.placement import Placement
from ..surfaces.boundaries import Surface

SPACES = ("volume", "surface")
CORTEX_SPACINGS = {"ico2": 0.025, "ico3": 0.012, "ico4": 0.006, "ico5": 0.003}  # m


def check_spacing(spacing: float) -> None:
    """Refuse a grid step that is in millimetres, or that no head can hold."""
    if not 0.002 <= spacing <= 0.04:
        raise ValueError(
            f"spacing is in metres and must be from 0.002 to 0.04, got {spacing}."
        )


def make_source_space(
    subject: str,
    subjects_dir: Path,
    bem: mne.bem.ConductorModel,
    space: str,
    spacing: float,
) -> mne.SourceSpaces:
    """Return a grid, or the cortex at its nearest spacing."""
    if space == "volume":
        return volume_grid(subject, subjects_dir, spacing, bem=bem)
    ico = min(CORTEX_SPACINGS, key=lambda x: abs(np.log(CORTEX_SPACINGS[x] / spacing)))
    return mne.setup_source_space(
        subject, ico, subjects_dir=subjects_dir, add_dist=False
    )


def volume_grid(
    subject: str, subjects_dir: Path, spacing: float, **bounds: object
) -> mne.SourceSpaces:
    """Return a grid inside ``bem=`` or ``sphere=``, tied to the subject's T1."""
    return mne.setup_volume_source_space(
        subject,
        pos=1000 * spacing,
        mri="T1.mgz",
        mindist=HEADS.skull_margin_mm,
        subjects_dir=subjects_dir,
        add_interpolator=False,
        **bounds,
    )


def make_forward(
    placement: Placement, src: mne.SourceSpaces, bem: mne.bem.ConductorModel
) -> mne.Forward:
    """Compute the forward solution of placed sensors."""
    if has_meg(placement.info):
        _check_outside_skull(placement, bem)
    # Sensors worn on the skin may dip into a scalp that only resembles this head's.
    return mne.make_forward_solution(
        placement.info,
        placement.trans,
        src,
        bem,
        mindist=HEADS.cortex_margin_mm,
        on_inside="ignore",
    )


def _check_outside_skull(placement: Placement, bem: mne.bem.ConductorModel) -> None:
    skull = next(x for x in bem["surfs"] if x["id"] != FIFF.FIFFV_BEM_SURF_ID_HEAD)
    sensors = mne.transforms.apply_trans(placement.trans, meg_positions(placement.info))
    if n_inside := np.sum(Surface(skull["rr"], skull["tris"]).nearest(sensors)[1] < 0):
        raise ValueError(
            f"{n_inside} MEG sensor(s) lie inside the skull of the head model. Check "
            "the head's position in the helmet, and the fiducials. A much smaller "
            "head than the template's needs its own MRI, or a sphere."
        )
