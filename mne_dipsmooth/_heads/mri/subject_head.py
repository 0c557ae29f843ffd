"""The head of a FreeSurfer subject: its own surfaces, or else those of its T1."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger, warn
from scipy.spatial import KDTree

from ..._utils.messages import option
from ..constants import HEADS
from ..surfaces import boundaries
from ..surfaces.boundaries import SHELLS, Surface, read_surface, remesh
from .folder import read_surface_t1
from .labels import CORTEX
from .registration import check_affine, fit_affine, flatten
from .segmentation import read_grey_matter
from .t1_image import Volume
from .template import read_fiducials, read_inner_skull, read_scalp

_ORIGIN = np.array([0.0, -0.02, -0.01])  # m, in the template; rays reach face and neck
_ALONG_RAY = np.arange(-0.04, 0.03, 0.0005)  # m from the template's scalp
_NECK, _CRANIUM = -0.065, -0.01  # m: the template's z of each


@dataclass(frozen=True)
class SubjectHead:
    """A subject's folder, which is only read. Positions are surface RAS, in m."""

    folder: Path

    @cached_property
    def scalp(self) -> Surface:
        """The folder's scalp, or else that of its T1."""
        kinds = ("head-medium", "head", "head-sparse", "head-dense")
        scalp = self._first(*(f"{self.folder.name}-{kind}.fif" for kind in kinds))
        return scalp or self.stored("outer_skin") or find_scalp(*self._registration)

    @property
    def has_own_skull(self) -> bool:
        return self.stored("inner_skull") is not None

    def fiducials(self) -> np.ndarray:
        """Return LPA, nasion and RPA: as they were marked, or else the template's."""
        if (path := self.folder / f"bem/{self.folder.name}-fiducials.fif").is_file():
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
            fitted = read_inner_skull().carried(self._registration[1])
            self._check_holds(fitted, cortex, "The template's skull, fitted to the T1,")
            inner, outer = fitted.enclosing(cortex), None
        centre = inner.rr.mean(axis=0)
        inner, skin = remesh(inner, centre), remesh(skin or self.scalp, centre)
        self._check_holds(inner, cortex, "The inner skull")
        if outer is not None:
            outer = remesh(outer, centre)
            radii = np.linalg.norm([inner.rr, outer.rr, skin.rr] - centre, axis=2)
            if np.diff(radii, axis=0).min() > 0:
                return inner, outer, skin
            warn(
                f"The surfaces in {self.folder / 'bem'} cross each other, so the outer "
                "skull is grown from the inner one instead."
            )
        if (overlap := skin.nearest(inner.rr)[1].max()) > HEADS.max_overlap:
            raise ValueError(
                f"The inner skull of {self.folder} reaches {1e3 * overlap:.0f} mm "
                f"through its scalp. {self._remedy}"
            )
        if overlap > -HEADS.min_gap / 2:
            inner = inner.inside(skin)
        return inner, boundaries.make_outer_skull(inner, skin), skin

    @property
    def _remedy(self) -> str:
        return f"Correct the subject's surfaces, or give its T1 with {option('t1')}."

    def stored(self, shell: str) -> Surface | None:
        """Read a shell, also from where its link points: a copy often loses links."""
        watershed = f"watershed/{self.folder.name}_{shell}_surface"
        return self._first(f"{shell}.surf", f"flash/{shell}.surf", watershed)

    def _first(self, *names: str) -> Surface | None:
        paths = (self.folder / "bem" / name for name in names)
        return next((read_surface(path) for path in paths if path.is_file()), None)

    @cached_property
    def _registration(self) -> tuple[Volume, np.ndarray, str]:
        """The flattened T1, the map from the template to it in mm, and its name."""
        logger.info("Fitting the template's head to the subject's T1")
        image = flatten(read_surface_t1(self.folder))
        fit = image, fit_affine(image), str(self.folder / "mri" / "T1.mgz")
        check_affine(*fit)
        return fit

    def _cortex(self) -> np.ndarray:
        """Return some points of the cortex, if the subject has one."""
        pials = [self.folder / "surf" / f"{hemi}.pial" for hemi in ("lh", "rh")]
        points = np.empty((0, 3))
        if all(path.is_file() for path in pials):
            points = np.concatenate([read_surface(path).rr for path in pials])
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


def find_scalp(image: Volume, affine: np.ndarray, name: str) -> Surface:
    """Return where rays last leave the head of a flattened image, in its frame.

    ``affine`` takes the template there. Its scalp stands in at the neck, and where the
    image ends or was defaced.
    """
    template = remesh(read_scalp(), _ORIGIN, 4)
    guess = template.carried(affine)
    rays = guess.rr - apply_trans(affine, 1e3 * _ORIGIN) / 1e3
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    samples = guess.rr[:, None] + _ALONG_RAY[:, None] * rays[:, None]
    values = image.at(1e3 * samples, outside=np.nan)
    last = len(_ALONG_RAY) - 1 - (values > HEADS.skin)[:, ::-1].argmax(axis=1)
    beyond = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)
    ends_in_air = np.isfinite(beyond[np.arange(len(last)), last + 1])
    rings = KDTree(rays).query(rays, 7)[1]
    offsets = np.median(_ALONG_RAY[last][rings], axis=1)  # drops markers and specks
    cranium = template.rr[:, 2] > _CRANIUM
    edge = (guess.rr + offsets[:, None] * rays)[cranium]
    cover = read_inner_skull().carried(affine).nearest(edge)[1]
    _check_cover(cover < HEADS.min_cover, ends_in_air[cranium], name)
    seen = ends_in_air & (template.rr[:, 2] > _NECK)
    seen &= cranium | (offsets > np.median(offsets[cranium]) - HEADS.defaced)
    seen = seen[rings].all(axis=1)
    weights = boundaries.patch_weights(guess.rr[~seen], guess.rr[seen])
    offsets[~seen] = weights @ offsets[seen] / (weights.sum(axis=1) + 0.1)
    return Surface(guess.rr + offsets[:, None] * rays, guess.tris)


def _check_cover(bare: np.ndarray, ends_in_air: np.ndarray, name: str) -> None:
    if bare.mean() > 0.5:
        raise ValueError(
            f"{name} shows a brain with no skull or scalp. Use the scan as it was "
            "before skull stripping."
        )
    if bare.mean() > HEADS.max_bare:
        raise ValueError(
            f"{name} is cut off: {bare.mean():.0%} of the upper head has no skull or "
            "scalp. Use a scan of the whole head."
        )
    if ends_in_air.mean() < 0.5:
        raise ValueError(
            f"The scalp cannot be found in {name}, as the air around it is not dark. "
            "Of an MP2RAGE scan, use the image whose background was removed."
        )
