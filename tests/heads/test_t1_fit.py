"""The fit of the template to a T1, and the images that it refuses."""

import sys

import mne
import nibabel
import numpy as np
import patient
import pytest
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

from mne_dipsmooth import make_subject_forward
from mne_dipsmooth._heads.mri import registration
from mne_dipsmooth._heads.mri.subject_head import find_scalp
from mne_dipsmooth._heads.mri.t1_image import Volume, read_t1
from mne_dipsmooth._heads.mri.template import read_inner_skull
from mne_dipsmooth._heads.surfaces.boundaries import Surface


@pytest.fixture(scope="module")
def sample(data_dir):
    """The 3 mm T1 of a smaller, turned head; its fit; and the map from surface RAS."""
    folder, move = data_dir / "sample/subjects/sample", np.eye(4)
    move[:3, :3] = 0.85 * Rotation.from_euler("xyz", (-35, 20, 25), True).as_matrix()
    move[:3, 3] = (70, -90, 40)
    image = read_t1(folder / "mri/T1.mgz", "the image")
    image = Volume(image.voxels, move @ image.affine)
    affine = registration.fit_affine(registration.flatten(image))
    return folder, image, affine, move @ patient.to_scanner(folder)


def checked_scalp(image, affine):
    flat = registration.flatten(image)
    registration.check_affine(flat, affine, "the image")
    return find_scalp(flat, affine, "the image")


def test_a_small_turned_head_in_coarse_voxels_is_fitted(sample):
    folder, image, affine, from_surface = sample
    fitted = {
        "outer_skin": (checked_scalp(image, affine), 1.5),
        "inner_skull": (read_inner_skull().carried(affine), 2.5),
    }
    for name, (ours, limit) in fitted.items():
        points, tris = mne.read_surface(folder / "bem" / f"{name}.surf")
        ours = ours.carried(np.linalg.inv(from_surface)).rr
        upper = ours[ours[:, 2] > np.percentile(ours[:, 2], 40)]
        distances = Surface(points / 1e3, tris).nearest(upper)[1]
        assert 1e3 * np.abs(distances).mean() < limit


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("brain only", "no skull or scalp. Use the scan as it was before"),
        ("no top", "cut off"),
        ("no side", "cut off"),
        ("bright air", "not dark"),
        ("T2", "must be a T1-weighted"),
    ],
)
def test_an_image_that_lacks_something_is_refused(sample, fault, message):
    _, image, affine, _ = sample
    voxels = image.voxels
    mni = apply_trans(np.linalg.inv(affine), image.points(np.ones(voxels.shape, bool)))
    mni = mni.reshape(*voxels.shape, 3)
    in_brain = registration.template_brain().at(mni) > 0.1
    voxels = {
        "brain only": voxels * in_brain,
        "no top": voxels * (mni[..., 2] < 60),
        "no side": voxels * (mni[..., 0] < 62),
        "bright air": np.where(
            (voxels < 30) & (mni[..., 2] > -60) & ~in_brain, 60, voxels
        ),
        "T2": np.where(in_brain, 150 - voxels.clip(0, 140), voxels),
    }[fault]
    with pytest.raises(ValueError, match=message):
        checked_scalp(Volume(voxels, image.affine), affine)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.diag([-1, -1, 1, 1]), "left and right"),
        (np.diag([2, 2, 2, 1]), "voxel size"),
    ],
)
def test_a_wrong_header_is_refused(sample, change, message):
    _, image, affine, _ = sample
    with pytest.raises(ValueError, match=message):
        checked_scalp(Volume(image.voxels, change @ image.affine), change @ affine)


def _image(kind):
    rng, affine = np.random.default_rng(0), np.diag([4.0, 4, 4, 1])
    noise = rng.random((56, 56, 56), np.float32)
    if kind == "phantom":
        offsets = np.moveaxis(np.indices(noise.shape), 0, -1) - 28
        noise += 10 * (np.linalg.norm(offsets / [1, 1.2, 1], axis=-1) < 20)
    voxels = {
        "empty": 0 * noise,
        "slab": noise[..., :10],
        "series": np.stack([noise, noise], axis=-1),
    }.get(kind, noise)
    affine = {"no frame": None, "metres": np.diag([1e-3, 1e-3, 1e-3, 1])}.get(
        kind, affine
    )
    return nibabel.Nifti1Image(voxels, affine)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("noise", "does not fit the t1 image"),
        ("phantom", "does not fit the t1 image"),
        ("empty", "is empty"),
        ("slab", "cut off"),
        ("series", "not one 3D volume"),
        ("no frame", "left cannot be told from right"),
        ("metres", "voxels of 0.001"),
        ("truncated", "Cannot read the T1 image"),
    ],
)
def test_what_is_no_head_is_refused(eeg_info, tmp_path, kind, message):
    _image(kind).to_filename(path := tmp_path / "a.nii")
    if kind == "truncated":
        path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match=message):
        make_subject_forward(eeg_info, "new", tmp_path / "subjects", t1=path)
    assert not (tmp_path / "subjects").exists()


def test_the_missing_extra_is_named(eeg_info, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dipy.align.imwarp", None)
    _image("noise").to_filename(path := tmp_path / "a.nii")
    with pytest.raises(ModuleNotFoundError, match=r"needs the package dipy"):
        make_subject_forward(eeg_info, "new", tmp_path, t1=path)
