"""Read a T1 image or a mask, and resample it. Positions are RAS, in mm."""

from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage

from .dicom import check_n_voxels, read_series
from .frames import Frame, image_frame

_VOXEL_SIZES = (0.1, 7.0)  # mm
_MIN_FIELD_OF_VIEW = 80.0  # mm; no whole head is smaller along any axis


class Volume(NamedTuple):
    """Voxels and their places. It holds nothing else of an image's header."""

    voxels: np.ndarray
    affine: np.ndarray  # (4, 4) from voxel indices to mm

    @property
    def voxel_size(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def at(self, points: np.ndarray, outside: float = 0.0) -> np.ndarray:
        """Interpolate at points (..., 3)."""
        indices = apply_trans(np.linalg.inv(self.affine), points.reshape(-1, 3))
        values = ndimage.map_coordinates(self.voxels, indices.T, float, 1, cval=outside)
        return values.reshape(points.shape[:-1])

    def points(self, mask: np.ndarray) -> np.ndarray:
        """Return the places of the voxels in ``mask``."""
        return apply_trans(self.affine, np.argwhere(mask))

    def blurred(self, sigma: float) -> "Volume":
        voxels = ndimage.gaussian_filter(self.voxels, sigma / self.voxel_size)
        return Volume(voxels, self.affine)

    def resampled(self, affine: np.ndarray, shape: tuple[int, ...]) -> "Volume":
        to_own = np.linalg.inv(self.affine) @ affine
        voxels = ndimage.affine_transform(self.voxels, to_own, 0, shape, order=1)
        return Volume(voxels, affine)

    def coarse(self, step: float) -> "Volume":
        """Average into cubic voxels along the same axes."""
        factors = step / self.voxel_size
        shape = tuple((np.subtract(self.voxels.shape, 1) / factors).astype(int) + 1)
        widths = np.maximum(factors**2 - 1, 0) ** 0.5 / 2.355  # as sigmas
        smooth = Volume(ndimage.gaussian_filter(self.voxels, widths), self.affine)
        return smooth.resampled(self.affine @ np.diag([*factors, 1]), shape)

    def digest(self) -> str:
        """Return a text that tells this image from any other."""
        digest = sha256(np.ascontiguousarray(self.voxels).data)
        digest.update(repr((self.voxels.shape, self.affine.round(3).tolist())).encode())
        return digest.hexdigest()


def read_image(
    source: Any, name: str, t1_centre: np.ndarray | None = None
) -> tuple[Volume, Frame]:
    """Read one volume, from a nibabel image or its path."""
    import nibabel

    try:
        image: Any = source if hasattr(source, "affine") else nibabel.load(source)
        shape = tuple(int(n) for n in image.shape)
        if len(shape) < 3 or np.prod(shape[3:]) > 1:
            raise ValueError(f"It is not one 3D volume, but of shape {shape}.")
        check_n_voxels(shape)
        frame = image_frame(image, t1_centre)
        voxels = np.asarray(image.dataobj, np.float32).reshape(shape[:3])
        voxels = np.nan_to_num(voxels, posinf=0, neginf=0)
    except nibabel.filebasedimages.ImageFileError as error:
        raise ValueError(
            f"Cannot read {name} as a NIfTI or MGZ image: {error}. For DICOM, give the "
            "series' folder; or convert the scan, for example with dcm2niix."
        ) from error
    except Exception as error:  # a damaged file fails in many ways
        raise ValueError(f"Cannot read {name}. {str(error) or repr(error)}") from error
    volume = Volume(voxels, np.array(image.affine, float))
    if volume.voxel_size.min() < _VOXEL_SIZES[0]:
        raise _wrong_voxels(volume, name)
    return volume, frame


def read_t1(path: Path, what: str) -> Volume:
    """Read a NIfTI or MGZ file, or a DICOM folder, that may hold one whole head."""
    name = f"{what} {path}"
    if not path.exists():
        raise FileNotFoundError(f"Cannot find {name}.")
    if path.is_dir():
        volume = Volume(*read_series(path)[1:])
    else:
        volume = read_image(path, name)[0]
    sizes = volume.voxel_size
    if sizes.max() > _VOXEL_SIZES[1]:
        raise _wrong_voxels(volume, name)
    if (extent := sizes * volume.voxels.shape).min() < _MIN_FIELD_OF_VIEW:
        raise ValueError(
            f"{name} is cut off: it covers {_product(extent)} mm, less than a head. "
            "Use a scan of the whole head."
        )
    if not np.ptp(volume.voxels):
        raise ValueError(f"{name} is empty: all its voxels are equal.")
    return volume


def _wrong_voxels(volume: Volume, name: str) -> ValueError:
    return ValueError(
        f"{name} has voxels of {_product(volume.voxel_size)} mm. They must be from "
        f"{_VOXEL_SIZES[0]:g} to {_VOXEL_SIZES[1]:g} mm: check its header."
    )


def _product(lengths: np.ndarray) -> str:
    return " x ".join(f"{x:.3g}" for x in lengths)
