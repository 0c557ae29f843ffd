"""Register the MNI152 brain to a T1 image of a whole head. Lengths are in mm.

The template has no skull, face or neck, so only its brain and a dark rim around it
are compared with the image. An affine fit starts from many poses at the centre of the
head's own mask. dipy's symmetric normalisation (Avants et al. 2008) then warps it.

dipy's own affine fit finds as good a skull in an upright head, but takes four to six
times as long, and it lost one of two heads that were turned by 45 degrees.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage
from scipy.linalg import polar
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ..constants import HEADS
from ..surfaces.scalp_fit import about
from .frames import MNI305_TO_MNI152
from .t1_image import Volume

_CENTRE = np.array([0.0, -26.0, 0.0])  # of the largest ball in the template's head
_RADIUS = 88.0  # of that ball
# The blur, the rim, the stride through the voxels, the free parameters, and the fits
# to keep. The first stage finds the brain from a start that is 30 degrees off.
_STAGES = (6, 8, 199, 7, 3), (2.5, HEADS.rim_mm, 31, 12, 1), (1, HEADS.rim_mm, 7, 12, 1)


class Registration(NamedTuple):
    """The map from the template (MNI305) to an image's scanner RAS."""

    affine: np.ndarray  # (4, 4); follows the warp
    forward: list[Volume]  # the warp's shift along x, y and z
    backward: list[Volume]

    def to_image(self, points: np.ndarray) -> np.ndarray:
        return apply_trans(self.affine, _shifted(points, self.forward))

    def to_template(self, points: np.ndarray) -> np.ndarray:
        return _shifted(apply_trans(np.linalg.inv(self.affine), points), self.backward)


def _shifted(points: np.ndarray, shifts: list[Volume]) -> np.ndarray:
    return points + np.stack([shift.at(points) for shift in shifts], axis=-1)


@cache
def template_brain() -> Volume:
    """Return the MNI152 brain, placed in MNI305."""
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template()
    affine = np.linalg.inv(MNI305_TO_MNI152) @ image.affine
    voxels = np.pad(image.get_fdata(dtype=np.float32), 10)
    affine[:3, 3] = apply_trans(affine, [-10, -10, -10])
    return Volume(voxels, affine).coarse(HEADS.warp_step_mm)


@cache
def _depth() -> np.ndarray:
    """Return how far each voxel is inside that brain; it is negative outside."""
    brain = template_brain()
    inside = ndimage.binary_fill_holes(brain.voxels > 0.2 * brain.voxels.max())
    distance = ndimage.distance_transform_edt
    depth = np.where(inside, distance(inside) - 0.5, 0.5 - distance(~inside))
    return HEADS.warp_step_mm * depth


def flatten(image: Volume) -> Volume:
    """Return 2 mm voxels with no shading, where air is about 0 and tissue 1."""
    image = image.coarse(2)
    floor, ceiling = np.percentile(image.voxels, [2, 99.5])
    voxels = image.voxels.clip(floor, ceiling) - floor
    tissue = (voxels > voxels.mean()).astype(np.float32)
    total, weight = (
        Volume(x, image.affine).coarse(8).blurred(HEADS.shading_mm)
        for x in (voxels * tissue, tissue)
    )
    level = (total.voxels + 1e-12) / (weight.voxels + 1e-12)
    level = ndimage.zoom(level, np.divide(voxels.shape, level.shape), order=1)
    return Volume((voxels / level).clip(0, 1.6), image.affine)


def fit_affine(image: Volume) -> np.ndarray:
    """Return the affine map from the template to a flattened image."""
    brain, (centre, radius) = template_brain(), _largest_ball(image)
    tilts = Rotation.from_rotvec(np.r_[np.eye(3), -np.eye(3)] * np.pi / 6)
    turns = [*Rotation.create_group("O").as_matrix(), *tilts.as_matrix()]
    poses = [about(turn * radius / _RADIUS, _CENTRE, centre) for turn in turns]
    for sigma, rim, stride, n_free, n_kept in _STAGES:
        points = brain.points(_depth() > -rim)[::stride]
        wanted, smooth = brain.blurred(sigma).at(points), image.blurred(sigma)
        fits = [_refine(pose, n_free, smooth, points, wanted) for pose in poses]
        poses = [pose for _, pose in sorted(fits, key=lambda x: x[0])[:n_kept]]
    return poses[0]


def _largest_ball(image: Volume) -> tuple[np.ndarray, float]:
    """Find the cranium, which is wider than the face and the neck."""
    coarse = image.coarse(4)
    head = ndimage.binary_closing(np.pad(coarse.voxels > 0.3, 4), iterations=3)
    for axis in range(3):  # by slice, as the airways and ear canals are open
        within_slices = np.expand_dims(ndimage.generate_binary_structure(2, 1), axis)
        head = ndimage.binary_fill_holes(head, within_slices)
    depth = 4 * ndimage.distance_transform_edt(head)[4:-4, 4:-4, 4:-4]
    return coarse.points(depth >= 0.95 * depth.max()).mean(axis=0), float(depth.max())


def _refine(
    start: np.ndarray,
    n_free: int,
    image: Volume,
    points: np.ndarray,
    wanted: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Maximise the correlation, over a similarity (7 parameters) or an affine (12)."""

    def pose(x: np.ndarray) -> np.ndarray:
        y = x[3:] / _RADIUS  # each moves the skull by about x mm
        if n_free == 7:
            matrix = np.exp(y[3]) * Rotation.from_rotvec(y[:3]).as_matrix()
        else:
            matrix = np.eye(3) + y.reshape(3, 3)
        return start @ about(matrix, _CENTRE, x[:3] + _CENTRE)

    target = _standardised(wanted)
    fit = least_squares(
        lambda x: _standardised(image.at(apply_trans(pose(x), points))) - target,
        np.zeros(n_free),
        x_scale=5.0,
        ftol=1e-3 if n_free == 7 else 1e-4,
        max_nfev=25,
    )
    return fit.cost, pose(fit.x)


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values.astype(float) - values.mean(dtype=float)
    return centred / max(np.linalg.norm(centred), 1e-12)


def check_affine(image: Volume, affine: np.ndarray, name: str) -> float:
    """Refuse a fit that found no whole brain, and return how well it correlates."""
    brain, scales = template_brain(), np.linalg.svd(affine[:3, :3])[1]
    aligned = image.resampled(affine @ brain.affine, brain.voxels.shape).voxels
    inside = _depth() > 2 * HEADS.rim_mm  # where any blob has no detail
    theirs, ours = (
        _standardised((x.blurred(2).voxels - x.blurred(8).voxels)[inside])
        for x in (brain, Volume(aligned, brain.affine))
    )
    score = float(theirs @ ours)
    if score < HEADS.min_likeness:
        raise ValueError(
            f"The template's brain does not fit {name}: they correlate by {score:.2f}, "
            f"and {HEADS.min_likeness} is needed. The image must be a T1-weighted scan "
            "of a whole head that is not cut off, on a dark background, and with the "
            "right voxel size in its header."
        )
    if scales.min() < HEADS.brain_scales[0] or scales.max() > HEADS.brain_scales[1]:
        raise ValueError(
            f"The brain in {name} is {scales.min():.2f} to {scales.max():.2f} times "
            "the template's size, as no person's is. Check the voxel size in its "
            "header."
        )
    rotation = polar(affine[:3, :3])[0]
    turn = np.degrees(Rotation.from_matrix(rotation).magnitude())
    if turn > HEADS.max_turn or rotation[0, 0] < np.cos(np.radians(HEADS.max_sideways)):
        raise ValueError(
            f"The head in {name} is turned by {turn:.0f} degrees from what its header "
            "says, so left and right cannot be trusted. Convert the scan again, for "
            "example with dcm2niix."
        )
    inside = apply_trans(affine, brain.points(_depth() > HEADS.rim_mm))
    if (missing := np.mean(image.at(inside) < HEADS.blank)) > HEADS.max_missing:
        raise ValueError(
            f"{name} is cut off: it lacks {missing:.0%} of the brain. Use a scan of "
            "the whole head."
        )
    return score


def fit_warp(image: Volume, affine: np.ndarray) -> Registration:
    """Warp the template's brain to the image, from the affine fit on."""
    from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
    from dipy.align.metrics import CCMetric

    brain = template_brain()
    aligned = image.resampled(affine @ brain.affine, brain.voxels.shape).voxels
    # Any scalp that is left in would be pulled into the template's brain.
    aligned *= (1 + _depth() / HEADS.warp_step_mm).clip(0, 1)
    fit = SymmetricDiffeomorphicRegistration(
        CCMetric(3, sigma_diff=3, radius=3), level_iters=[15, 5]
    )
    fit.verbosity = 0
    grids = {"static_grid2world": brain.affine, "moving_grid2world": brain.affine}
    warp = fit.optimize(brain.voxels, aligned, **grids)
    points = brain.points(np.ones(aligned.shape, bool))
    fields = []
    for carry in (warp.transform_points, warp.transform_points_inverse):
        shifts = (carry(points) - points).T.reshape(3, *aligned.shape)
        fields.append([Volume(shift, brain.affine) for shift in shifts])
    return Registration(affine, *fields)
