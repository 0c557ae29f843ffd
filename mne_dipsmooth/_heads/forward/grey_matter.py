"""Prior weights that put dipoles on grey matter, and none in fluid."""

from pathlib import Path

import mne
import numpy as np
from mne.utils import logger
from scipy import ndimage

from ..constants import HEADS
from ..mri.folder import read_surface_t1
from ..mri.labels import DEEP_LOBES, REGIONS
from ..mri.registration import flatten
from ..mri.segmentation import GreyMatter, read_grey_matter
from ..mri.t1_image import Volume
from ..mri.template import TEMPLATES
from .grid import make_grid

_DEEP = [number for number, region in REGIONS.items() if region.lobe in DEEP_LOBES]


def grey_matter_weights(grey: GreyMatter, positions: np.ndarray) -> np.ndarray:
    """Weigh positions (surface RAS, m) by the nearest grey matter and its distance."""
    numbers, distances = grey.nearest(1e3 * positions)
    weights = np.where(np.isin(numbers, _DEEP), HEADS.deep_weight, 1.0)
    weights *= np.exp(-0.5 * (distances / HEADS.grey_falloff_mm) ** 2)
    return np.maximum(weights, HEADS.min_weight)


def prior_weights(fwd: mne.Forward, folder: Path) -> np.ndarray:
    """Weigh the source points of ``fwd`` by a subject's segmentation and T1."""
    positions = make_grid(fwd).mri_positions
    weights = 1.0 - is_in_fluid(positions, folder)
    is_volume = np.concatenate([[x["type"] != "surf"] * x["nuse"] for x in fwd["src"]])
    if (at := np.flatnonzero(is_volume)).size and (grey := read_grey_matter(folder)):
        weights[at] *= grey_matter_weights(grey, positions[at])
    elif at.size:
        logger.info("A prior on grey matter needs mri/aparc+aseg.mgz or mri/aseg.mgz")
    return weights


def is_in_fluid(positions: np.ndarray, folder: Path) -> np.ndarray:
    """Mark positions (surface RAS, m) that lie in a wide, dark part of the T1.

    That is a resection's cavity, a cyst or a ventricle. The image has to tell, as a
    template's atlas knows of no cavity, and FreeSurfer often labels one as cortex.
    """
    if folder.name in TEMPLATES or not (folder / "mri" / "T1.mgz").is_file():
        return np.zeros(len(positions), bool)
    image = flatten(read_surface_t1(folder))
    dark = image.voxels < HEADS.fluid * np.median(image.at(1e3 * positions))
    offsets = np.indices(3 * [2 * HEADS.fluid_radius + 1]) - HEADS.fluid_radius
    wide = ndimage.binary_opening(
        dark, np.linalg.norm(offsets, axis=0) <= HEADS.fluid_radius
    )
    return Volume(wide.astype(np.float32), image.affine).at(1e3 * positions) > 0.5
