"""Source spaces and forward solutions on a FreeSurfer subject with a BEM."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ..._utils.files import PathLike
from ..constants import HEADS
from ..mri.template import SUBJECT, ensure_subject, read_bem
from ..sensors.layout import has_meg, meg_positions
from ..surfaces.boundaries import Surface
from .grey_matter import prior_weights
from .model import write_note

SPACES = ("volume", "surface")
_ICO = {"ico2": 0.025, "ico3": 0.012, "ico4": 0.006, "ico5": 0.003}  # spacings, m


def check_spacing(spacing: float) -> None:
    """Refuse a grid step that is in millimetres, or that no head can hold."""
    if not 0.002 <= spacing <= 0.04:
        raise ValueError(
            f"spacing is in metres and must be from 0.002 to 0.04, got {spacing}."
        )


class BemHead(NamedTuple):
    """A FreeSurfer subject's folder, and its BEM."""

    folder: Path
    bem: mne.bem.ConductorModel

    def source_space(
        self, space: str, spacing: float, ball: tuple[float, ...] | None = None
    ) -> mne.SourceSpaces:
        """Return the cortex at its nearest spacing, or a grid in the skull or ball."""
        subject, subjects_dir = self.folder.name, self.folder.parent
        if space == "surface":
            ico = min(_ICO, key=lambda x: abs(np.log(_ICO[x] / spacing)))
            return mne.setup_source_space(
                subject, ico, subjects_dir=subjects_dir, add_dist=False, verbose="error"
            )
        return mne.setup_volume_source_space(
            subject,
            pos=1000 * spacing,
            mri="T1.mgz",
            sphere=ball,
            bem=None if ball else self.bem,
            mindist=HEADS.skull_margin_mm,
            subjects_dir=subjects_dir,
            add_interpolator=False,
            verbose="error",
        )

    def forward(
        self,
        info: mne.Info,
        trans: mne.Transform,
        src: mne.SourceSpaces,
        approximations: tuple[str, ...] = (),
    ) -> mne.Forward:
        """Compute the forward solution of placed sensors, with its prior."""
        if has_meg(info):
            self._check_outside(mne.transforms.apply_trans(trans, meg_positions(info)))
        # Sensors worn on the skin may dip into a scalp that only resembles this head's.
        options = {"mindist": HEADS.cortex_margin_mm, "on_inside": "ignore"}
        with mne.use_log_level("error"):
            fwd = mne.make_forward_solution(info, trans, src, self.bem, **options)
        return write_note(fwd, prior_weights(fwd, self.folder), approximations)

    def _check_outside(self, sensors: np.ndarray) -> None:
        _, skull, _ = self.bem["surfs"]
        distances = Surface(skull["rr"], skull["tris"]).nearest(sensors)[1]
        if n_inside := np.sum(distances < 0):
            raise ValueError(
                f"{n_inside} MEG sensor(s) lie inside the skull of the head model. "
                "Check the head's position in the helmet, and the fiducials. A much "
                "smaller head than the template's needs its own MRI, or a sphere."
            )


def template_head(path: PathLike | None = None) -> BemHead:
    subjects_dir = ensure_subject(path)
    return BemHead(subjects_dir / SUBJECT, read_bem(subjects_dir))
