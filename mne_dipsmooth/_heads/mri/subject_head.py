"""The head of a FreeSurfer subject: its own surfaces, or else the template's."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger, warn

from ..._utils.messages import option
from ..constants import HEADS
from ..surfaces.boundaries import SHELLS, Surface, make_outer_skull, remesh
from .folder import read_surface_t1
from .labels import CORTEX
from .registration import check_affine, fit_affine, flatten, template_brain
from .segmentation import read_grey_matter
from .t1_image import Volume
from .t1_surfaces import carried, enclosing, find_scalp, inside
from .template import read_fiducials, read_inner_skull


@dataclass(frozen=True)
class SubjectHead:
    """A subject's folder, which is only read. Positions are surface RAS, in m."""

    folder: Path

    @cached_property
    def scalp(self) -> Surface:
        """The folder's scalp, or else that of its T1."""
        for kind in ("head-medium", "head", "head-sparse", "head-dense"):
            if (path := self._bem / f"{self.folder.name}-{kind}.fif").is_file():
                head = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")
                return Surface(head[0]["rr"], head[0]["tris"])
        return self.stored("outer_skin") or find_scalp(*self._registration, self._t1)

    @property
    def has_own_skull(self) -> bool:
        """Whether the inner skull was segmented, and is not the template's."""
        return self.stored("inner_skull") is not None

    def fiducials(self) -> np.ndarray:
        """Return LPA, nasion and RPA: as they were marked, or else the template's."""
        if (path := self._bem / f"{self.folder.name}-fiducials.fif").is_file():
            points, frame = mne.io.read_fiducials(path, verbose="error")
            cardinal = (x for x in points if x["kind"] == FIFF.FIFFV_POINT_CARDINAL)
            marked = {x["ident"]: x["r"] for x in cardinal}
            if frame == FIFF.FIFFV_COORD_MRI and sorted(marked) == [1, 2, 3]:
                return np.array([marked[k] for k in (1, 2, 3)], float)
        if (self.folder / "mri/transforms/talairach.xfm").is_file():
            to_mni = mne.read_talxfm(self.folder.name, self.folder.parent, "error")
            places = apply_trans(np.linalg.inv(to_mni["trans"]), read_fiducials())
        else:
            places = apply_trans(self._registration[1], 1e3 * read_fiducials()) / 1e3
        return self.scalp.nearest(places)[0]

    def shells(self) -> tuple[Surface, Surface, Surface]:
        """Return the BEM's inner skull, outer skull and scalp."""
        inner, outer, skin = map(self.stored, SHELLS)
        cortex = self._cortex()
        if inner is None:
            fitted = carried(read_inner_skull(), self._registration[1])
            self._check_holds(fitted, cortex, "The template's skull, fitted to the T1,")
            inner, outer = enclosing(fitted, cortex), None
        centre = inner.rr.mean(axis=0)
        inner, skin = remesh(inner, centre), remesh(skin or self.scalp, centre)
        self._check_holds(inner, cortex, "The inner skull")
        if outer is not None:
            outer = remesh(outer, centre)
            radii = [
                np.linalg.norm(x.rr - centre, axis=1) for x in (inner, outer, skin)
            ]
            if np.diff(radii, axis=0).min() > 0:
                return inner, outer, skin
            warn(
                f"The surfaces in {self._bem} cross each other, so the outer skull is "
                "grown from the inner one instead."
            )
        if (overlap := skin.nearest(inner.rr)[1].max()) > HEADS.max_overlap:
            raise ValueError(
                f"The inner skull of {self.folder} reaches {1e3 * overlap:.0f} mm "
                f"through its scalp. {self._remedy}"
            )
        if overlap > -HEADS.min_gap / 2:
            inner = inside(inner, skin)
        return inner, make_outer_skull(inner, skin), skin

    @property
    def _bem(self) -> Path:
        return self.folder / "bem"

    @property
    def _t1(self) -> str:
        return str(self.folder / "mri" / "T1.mgz")

    @property
    def _remedy(self) -> str:
        return f"Correct the subject's surfaces, or give its T1 with {option('t1')}."

    def stored(self, shell: str) -> Surface | None:
        """Read a shell, also from where its link points: a copy often loses links."""
        watershed = f"watershed/{self.folder.name}_{shell}_surface"
        paths = (
            self._bem / x for x in (f"{shell}.surf", f"flash/{shell}.surf", watershed)
        )
        return next((_read_surface(x) for x in paths if x.is_file()), None)

    @cached_property
    def _registration(self) -> tuple[Volume, np.ndarray]:
        """The flattened T1, and the map from the template to it, in mm."""
        logger.info("Fitting the template's head to the subject's T1")
        image, brain = flatten(read_surface_t1(self.folder)), template_brain()
        affine = fit_affine(image, brain)
        check_affine(image, brain, affine, self._t1)
        return image, affine

    def _cortex(self) -> np.ndarray:
        """Return some points of the cortex, if the subject has one."""
        pials = [self.folder / "surf" / f"{hemi}.pial" for hemi in ("lh", "rh")]
        points = np.empty((0, 3))
        if all(path.is_file() for path in pials):
            points = np.concatenate([_read_surface(path).rr for path in pials])
        elif grey := read_grey_matter(self.folder):
            points = grey.positions[np.isin(grey.numbers, CORTEX)] / 1e3
        return points[:: 1 + len(points) // 10000]

    def _check_holds(self, skull: Surface, cortex: np.ndarray, what: str) -> None:
        n_outside = np.sum(skull.nearest(cortex)[1] > HEADS.cortex_slack)
        if n_outside > HEADS.max_outside * len(cortex):
            raise ValueError(
                f"{what} leaves out {n_outside / len(cortex):.0%} of the cortex of "
                f"{self.folder}. {self._remedy}"
            )


def _read_surface(path: Path) -> Surface:
    try:
        points, tris = mne.read_surface(path, verbose="error")
    except (ValueError, IndexError) as error:
        raise ValueError(f"Cannot read {path} as a surface: {error}") from error
    return Surface(points / 1e3, tris)
