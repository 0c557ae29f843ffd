"""Read a person's T1 image, and resample it. Positions are scanner RAS, in mm."""

from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np
from mne.transforms import apply_trans
from scipy import ndimage

from .dicom import read_series

_VOXEL_SIZES = (0.1, 7.0)  # mm
_MIN_FIELD_OF_VIEW = 80.0  # mm; no whole head is smaller along any axis


@dataclass(frozen=True)
class Volume:
    """Voxels and their places. It holds nothing else of an image's header."""

    voxels: np.ndarray
    affine: np.ndarray  # (4, 4) from voxel indices to mm

    @property
    def voxel_size(self) -> np.ndarray:
        """The length of a voxel's three edges."""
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
        """Smooth with a Gaussian."""
        voxels = ndimage.gaussian_filter(self.voxels, sigma / self.voxel_size)
        return Volume(voxels, self.affine)

    def resampled(self, affine: np.ndarray, shape: tuple[int, ...]) -> "Volume":
        """Interpolate on another grid."""
        to_own = np.linalg.inv(self.affine) @ affine
        voxels = ndimage.affine_transform(
            self.voxels, to_own, output_shape=shape, order=1
        )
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


def read_t1(path: Path, what: str) -> Volume:
    """Read a NIfTI or MGZ file, or a DICOM folder, that may hold one whole head."""
    import nibabel

    name = f"{what} {path}"
    if not path.exists():
        raise FileNotFoundError(f"Cannot find {name}.")
    if path.is_dir():
        _check_size(volume := Volume(*read_series(path)[1:]), name)
        return volume
    try:
        image = nibabel.load(path)
        if not isinstance(image, nibabel.Nifti1Pair | nibabel.MGHImage):
            raise ValueError("this format does not tell left from right")
        shape = tuple(int(n) for n in image.shape)
        if len(shape) < 3 or np.prod(shape[3:]) > 1:
            raise ValueError(f"it is not one 3D volume, but of shape {shape}")
        voxels = image.get_fdata(dtype=np.float32).reshape(shape[:3])
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"Cannot read {name} as a NIfTI or MGZ image: {error}. For DICOM, give the "
            "series' folder; or convert the scan, for example with dcm2niix."
        ) from error
    affine = np.array(image.affine, float)
    if isinstance(image, nibabel.Nifti1Pair):
        if not (image.header["sform_code"] or image.header["qform_code"]):
            raise ValueError(
                f"{name} has no orientation in its header, so left cannot be told from "
                "right. Convert the scan again, for example with dcm2niix."
            )
    volume = Volume(np.nan_to_num(voxels, posinf=0, neginf=0), affine)
    _check_size(volume, name)
    return volume


def _check_size(volume: Volume, name: str) -> None:
    def product(lengths: np.ndarray) -> str:
        return " x ".join(f"{x:.3g}" for x in lengths)

    sizes = volume.voxel_size
    if not (_VOXEL_SIZES[0] <= sizes.min() and sizes.max() <= _VOXEL_SIZES[1]):
        raise ValueError(
            f"{name} has voxels of {product(sizes)} mm. They must be from "
            f"{_VOXEL_SIZES[0]:g} to {_VOXEL_SIZES[1]:g} mm: check its header."
        )
    if (extent := sizes * volume.voxels.shape).min() < _MIN_FIELD_OF_VIEW:
        raise ValueError(
            f"{name} is cut off: it covers {product(extent)} mm, less than a head. Use "
            "a scan of the whole head."
        )
    if not np.ptp(volume.voxels):
        raise ValueError(f"{name} is empty: all its voxels are equal.")
