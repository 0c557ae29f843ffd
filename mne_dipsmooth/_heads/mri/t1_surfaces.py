"""The scalp and the inner skull of a T1 image, with the template's as a start."""

import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..constants import HEADS
from ..surfaces.boundaries import Surface, remesh
from .t1_image import Volume
from .template import read_inner_skull, read_scalp

_ORIGIN = np.array([0.0, -0.02, -0.01])  # m, in the template; rays reach face and neck
_ALONG_RAY = np.arange(-0.04, 0.03, 0.0005)  # m from the template's scalp
_NECK, _CRANIUM = -0.065, -0.01  # m: the template's z of each


def carried(surface: Surface, affine: np.ndarray) -> Surface:
    """Apply an affine map in mm to a surface in m."""
    return Surface(apply_trans(affine, 1e3 * surface.rr) / 1e3, surface.tris)


def find_scalp(image: Volume, affine: np.ndarray, name: str) -> Surface:
    """Return where rays last leave the head of a flattened image, in its frame.

    ``affine`` takes the template there. Its scalp stands in at the neck, and where the
    image ends or was defaced.
    """
    template = remesh(read_scalp(), _ORIGIN, 4)
    guess = carried(template, affine)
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
    cover = carried(read_inner_skull(), affine).nearest(edge)[1]
    _check_cover(cover < HEADS.min_cover, ends_in_air[cranium], name)
    seen = ends_in_air & (template.rr[:, 2] > _NECK)
    seen &= cranium | (offsets > np.median(offsets[cranium]) - HEADS.defaced)
    seen = seen[rings].all(axis=1)
    weights = _gaussian(guess.rr[~seen], guess.rr[seen], HEADS.patch_width)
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


def enclosing(skull: Surface, brain: np.ndarray) -> Surface:
    """Bulge an inner skull outwards wherever points of the brain reach it."""
    places, outside = skull.nearest(brain)
    reaching = outside > -HEADS.min_csf
    needed = _gaussian(skull.rr, places[reaching], HEADS.patch_width)
    needed *= outside[reaching] + HEADS.min_csf
    shifts = needed.max(axis=1, initial=0)
    return Surface(skull.rr + shifts[:, None] * skull.normals(), skull.tris)


def inside(skull: Surface, scalp: Surface) -> Surface:
    """Pull an inner skull in wherever it leaves no room for bone and skin."""
    shifts = (scalp.nearest(skull.rr)[1] + HEADS.min_gap).clip(0)
    return Surface(skull.rr - shifts[:, None] * skull.normals(), skull.tris)


def _gaussian(points: np.ndarray, others: np.ndarray, sigma: float) -> np.ndarray:
    return np.exp(-0.5 * cdist(points, others, "sqeuclidean") / sigma**2)
