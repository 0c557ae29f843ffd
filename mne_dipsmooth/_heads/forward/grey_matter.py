"""Prior weights that put dipoles on grey matter, and their place in a forward.

A volume point has no orientation, but MNE keeps a normal for it through saving,
rotation and restriction. So a point's weight is stored as the length of its normal.
MNE's own normals have length 1, which reads as even weights. No marker is needed, and
none would do: ``seg_name`` is not saved for a discrete source space.
"""

from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from ..mri.labels import DEEP_LOBES, REGIONS
from ..mri.segmentation import GreyMatter, read_grey_matter

# Against 1 for cortex, hippocampus and amygdala. Half of this helped no cortical
# source, and made more deep ones sure cortex: see benchmarks/deep_sources.py.
DEEP_WEIGHT = 0.1
# mm. A patch's equivalent dipole lies some millimetres under the cortex, and a
# template's folds lie about as far from a patient's.
_FALLOFF = 5.0
_MIN_WEIGHT = 0.002  # no place is ruled out, so an artefact still shows at the edge
_DEEP = [number for number, region in REGIONS.items() if region.lobe in DEEP_LOBES]


def grey_matter_weights(grey: GreyMatter, positions: np.ndarray) -> np.ndarray:
    """Weigh positions (surface RAS, m) by the nearest grey matter and its distance."""
    numbers, distances = grey.nearest(1e3 * positions)
    weights = np.where(np.isin(numbers, _DEEP), DEEP_WEIGHT, 1.0)
    return np.maximum(weights * np.exp(-0.5 * (distances / _FALLOFF) ** 2), _MIN_WEIGHT)


def add_grey_matter_weights(src: mne.SourceSpaces, folder: Path) -> None:
    """Store a subject's weights in the volumes of ``src``, which is in surface RAS."""
    volumes = [space for space in src if space["type"] != "surf"]
    if not volumes:
        return
    grey = read_grey_matter(folder)
    if grey is None:
        logger.info(
            "All source points are weighed alike: a prior on grey matter needs the "
            "subject's mri/aparc+aseg.mgz or mri/aseg.mgz"
        )
        return
    for space in volumes:
        used = space["vertno"]
        weights = grey_matter_weights(grey, space["rr"][used])
        space["nn"][used] = weights[:, None] * [0.0, 0.0, 1.0]


def stored_weights(fwd: mne.Forward) -> np.ndarray:
    """Return the weight of each source point of ``fwd``; 1 where none is stored."""
    return np.concatenate([_weights_in(space) for space in fwd["src"]])


def _weights_in(space: dict) -> np.ndarray:
    """Take normals for weights only if they look like ours: parallel, and in range."""
    normals = np.array(space["nn"][space["vertno"]], float)
    lengths = np.linalg.norm(normals, axis=1)
    is_ours = (
        space["type"] != "surf"
        and 0.99 * _MIN_WEIGHT < lengths.min(initial=1) < 0.999
        and lengths.max() < 1.001
        and np.ptp(normals / lengths[:, None], axis=0).max() < 1e-4
    )
    return lengths if is_ours else np.ones(len(lengths))
