"""The side, lobe, part and gyrus of each source point: its nearest grey matter's."""

from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .._heads.constants import HEADS
from .._heads.forward.grid import SourceGrid, is_coregistered
from .._heads.mri.labels import OUTSIDE, REGIONS, SIDES, UNDIVIDED, Region
from .._heads.mri.segmentation import GreyMatter, template_grey_matter
from .subject import Anatomy

if TYPE_CHECKING:
    from pandas import DataFrame


def is_on_template(grid: SourceGrid, head_model: str) -> bool:
    """Tell whether the source points have a place in fsaverage's anatomy."""
    return head_model == "template" and is_coregistered(grid)


def name_points(
    grid: SourceGrid, head_model: str, anatomy: Anatomy | None
) -> "DataFrame | None":
    """Return a `Region` for each point, a row each; None with no segmentation."""
    positions = 1e3 * grid.mri_positions
    if is_on_template(grid, head_model):
        return _template_names(positions.astype(float).tobytes()).copy()
    if anatomy is None or anatomy.grey_matter is None:
        return None
    return name_positions(anatomy.grey_matter, positions, anatomy.to_mni(positions))


@lru_cache(maxsize=1)  # every table of a report asks again
def _template_names(packed: bytes) -> "DataFrame":
    positions = np.frombuffer(packed).reshape(-1, 3)
    return name_positions(template_grey_matter(), positions, positions)


def needed_names(
    grid: SourceGrid, head_model: str, anatomy: Anatomy | None
) -> "DataFrame":
    """Do as `name_points`, or say what is missing."""
    if (names := name_points(grid, head_model, anatomy)) is not None:
        return names
    if anatomy is not None:
        raise anatomy.no_segmentation()
    if not is_coregistered(grid):
        raise ValueError(
            "The result is in a head with no anatomy, such as a sphere: its forward "
            "solution was made without a coregistration. Smooth again with "
            'make_template_forward(info, head="template"), or with the subject\'s own '
            "forward solution."
        )
    raise ValueError(
        "Anatomy on a person's own head needs their MRI. Pass subject and "
        "subjects_dir: a result does not keep the subject's name."
    )


def name_positions(
    grey: GreyMatter, positions: np.ndarray, mni: np.ndarray | None
) -> "DataFrame":
    """Name positions, given in surface RAS and if possible in MNI305, in mm."""
    from pandas import DataFrame

    regions = [REGIONS.get(x, OUTSIDE) for x in grey.nearest(positions)[0].tolist()]
    names = DataFrame(regions, columns=Region._fields)
    if mni is None:
        return names
    for side in SIDES:
        # An affine registration finds the lobe, but not the gyrus.
        rows = ((names["lobe"] == UNDIVIDED) & (names["side"] == side)).to_numpy()
        if rows.any():
            numbers = _template_cortex(side).nearest(mni[rows], reach=np.inf)[0]
            names.loc[rows, ["lobe", "part"]] = [REGIONS[x][1:3] for x in numbers]
    is_neocortex = (names["lobe"] == "temporal") & (names["part"] != "mesial")
    names.loc[is_neocortex & (mni[:, 1] > HEADS.polar_from_mm), "part"] = "polar"
    return names


@cache
def _template_cortex(side: str) -> GreyMatter:
    grey = template_grey_matter()
    chosen = grey.numbers // 1000 == 1 + SIDES.index(side)
    return GreyMatter(grey.numbers[chosen], grey.positions[chosen])
