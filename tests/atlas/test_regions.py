"""Labels, atlas regions and images as sets of source points."""

import helpers
import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import smooth_dipoles
from mne_dipsmooth._atlas.regions import region_points
from mne_dipsmooth._heads.forward.grid import SourceGrid


@pytest.fixture(scope="module")
def subject(data_dir):
    return {"subject": "sample", "subjects_dir": data_dir / "sample/subjects"}


@pytest.fixture(scope="module")
def t1(subject):
    return nibabel.load(subject["subjects_dir"] / "sample/mri/T1.mgz")


@pytest.fixture(scope="module")
def truth(sample_forward):
    """A point under the left cortex, and its place in surface RAS, in mm."""
    point = helpers.nearest_point(sample_forward, (-0.04, 0.01, 0.08))
    to_mri = np.linalg.inv(sample_forward["mri_head_t"]["trans"])
    return point, 1e3 * apply_trans(to_mri, sample_forward["source_rr"][point])


@pytest.fixture(scope="module")
def result(sample_auditory, sample_forward, sample_cov, truth):
    info = helpers.pick(sample_auditory.info, "meg")
    source = (truth[0], (0, 60e-9, 0), helpers.pulse())
    evoked = helpers.simulate(info, sample_forward, sample_cov, [source], nave=20)
    return smooth_dipoles(evoked, sample_forward, sample_cov, tmin=-0.1, rng=0)


def _at_peak(result, region, **subject):
    return result.region_probability(region, **subject)[np.abs(result.times).argmin()]


def _ball(centre, radius=10.0):
    """Return an image with its own permuted, flipped and unequal axes."""
    affine = np.array([[0, 0, -2, 0], [1.5, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1.0]])
    affine[:3, 3] = centre - affine[:3, :3] @ [20, 25, 15]
    places = apply_trans(affine, np.indices((40, 50, 30)).reshape(3, -1).T)
    inside = np.linalg.norm(places - centre, axis=1) <= radius
    return nibabel.Nifti1Image(inside.reshape(40, 50, 30).astype(np.uint8), affine)


def _to_scanner(t1, place):
    return apply_trans(t1.affine @ np.linalg.inv(t1.header.get_vox2ras_tkr()), place)


def test_image_is_in_scanner_coordinates(result, subject, t1, truth, tmp_path):
    surface, scanner = truth[1], _to_scanner(t1, truth[1])
    assert np.linalg.norm(scanner - surface) > 25
    nibabel.save(_ball(scanner), tmp_path / "lesion.nii.gz")
    path = tmp_path / "lesion.nii.gz"
    for lesion in (_ball(scanner), path, str(path)):
        assert _at_peak(result, lesion, **subject) > 0.95
    assert result.region_probability(path, **subject)[0] < 0.05
    mirrored = _to_scanner(t1, surface * [-1, 1, 1])
    for elsewhere in (surface, mirrored):
        assert _at_peak(result, _ball(elsewhere), **subject) < 0.01


def test_region_between_points_takes_the_nearest(result, subject, t1, truth):
    speck = _ball(_to_scanner(t1, truth[1] + 1.6), radius=0.5)
    mask = region_points(speck, result._record.grid, **subject)
    assert np.flatnonzero(mask).tolist() == [truth[0]]


def test_atlas_left_against_right(result, subject):
    left, right = (
        [f"{side}-Cerebral-{x}" for x in ("Cortex", "White-Matter")]
        for side in ("Left", "Right")
    )
    assert _at_peak(result, left, **subject) > 0.8
    assert _at_peak(result, right, **subject) < 0.01
    grid = result._record.grid
    inside = grid.mri_positions[region_points("Left-Hippocampus", grid, **subject)]
    assert inside[:, 0].max() < -0.008 and 2e-6 < len(inside) * 0.005**3 < 7e-6


@pytest.mark.parametrize("side", ["Left", "Right"])
def test_the_thalamus_has_both_its_names(result, subject, side):
    old, new = (
        region_points(f"{side}-Thalamus{x}", result._record.grid, **subject)
        for x in ("-Proper", "")
    )
    assert old.sum() > 30
    assert_array_equal(new, old)


def test_an_image_in_mni_is_carried_over(result, subject, truth):
    to_mni = mne.read_talxfm(**subject)
    lesion = _ball(1e3 * apply_trans(to_mni, truth[1] / 1e3), 12)
    assert _at_peak(result, lesion, **subject) < 0.01
    lesion.set_sform(lesion.affine, "mni")
    assert _at_peak(result, lesion, **subject) > 0.95


def test_label_in_a_volume(result, truth):
    places = truth[1] + np.random.default_rng(0).uniform(-8, 8, (500, 3))
    for flip, expected in [(1, 1), (-1, 0)]:
        label = mne.Label(np.arange(500), places * [flip, 1, 1] / 1e3, hemi="lh")
        assert _at_peak(result, label) == pytest.approx(expected, abs=0.05)


def test_labels_on_a_surface():
    vertices = [np.array([2, 5, 9]), np.array([1, 5])]
    grid = SourceGrid(
        "surface", vertices, np.zeros((5, 3)), 0.005, np.ones(5), np.eye(4)
    )
    left, right = (mne.Label([4, 5], hemi=hemi) for hemi in ("lh", "rh"))
    assert_array_equal(region_points(right, grid, None, None), [0, 0, 0, 0, 1])
    for both in (left + right, [left, right]):
        assert_array_equal(region_points(both, grid, None, None), [0, 1, 0, 0, 1])


def test_mne_turns_the_map_into_a_volume(result, sample_forward, t1, truth):
    image = result.stc.copy().crop(0, 0).as_volume(sample_forward["src"])
    peak = np.unravel_index(image.get_fdata().argmax(), image.shape)[:3]
    assert_allclose(
        apply_trans(image.affine, peak), _to_scanner(t1, truth[1]), atol=0.1
    )


def test_whole_grid_is_any_dipole(result):
    everywhere = result.region_probability(np.ones(11_996, bool))
    assert_allclose(everywhere, 1 - result.count_probability[:, 0], atol=1e-5)


@pytest.mark.parametrize(
    "region, match",
    [
        ("left-hippocampus", "Left-Hippocampus"),
        ("ctx-lh-insula", "holds 'ctx-lh-insula'"),
        (np.ones(11_996), "one bool for each"),
        ([], "one bool for each"),
        (17, "region must be"),
        (mne.Label([1], hemi="lh"), "label.pos is empty"),
        (_ball(np.full(3, 300.0)), "No source point"),
        (nibabel.Nifti1Image(np.ones((2, 2, 2, 2)), np.eye(4)), "one 3D volume"),
        (nibabel.Nifti1Image(np.ones((2, 2, 2)), None), "where it lies"),
    ],
)
def test_bad_regions(result, subject, region, match):
    with pytest.raises((TypeError, ValueError), match=match):
        result.region_probability(region, **subject)


def test_file_without_a_position_is_refused(result, subject, tmp_path):
    """For such a file nibabel makes an affine up, which may mirror the head."""
    nibabel.save(nibabel.Nifti1Image(np.ones((40, 40, 40)), None), tmp_path / "a.nii")
    with pytest.raises(ValueError, match="where it lies"):
        result.region_probability(tmp_path / "a.nii", **subject)


def test_atlas_needs_the_subject(result):
    with pytest.raises(ValueError, match="Pass subject and subjects_dir"):
        result.region_probability("Left-Hippocampus")
