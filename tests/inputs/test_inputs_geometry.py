"""Source spaces, orientations and the kind of head model."""

import mne
import numpy as np
import pytest
from helpers import make_sphere, pick
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

from mne_dipsmooth._heads.mri.template import TEMPLATE_SUBJECT
from mne_dipsmooth._inputs.head import prepare_head

RADIUS = 0.025  # m, of each ball that stands for a hemisphere


@pytest.fixture(scope="module")
def surface_src(tmp_path_factory):
    """Two balls with 258 sources each."""
    folder = tmp_path_factory.mktemp("subjects")
    (folder / "balls/surf").mkdir(parents=True)
    n_vertices = 4000
    height = np.linspace(-1, 1, n_vertices + 2)[1:-1]
    angle = np.arange(n_vertices) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    unit = np.c_[ring * np.cos(angle), ring * np.sin(angle), height]
    triangles = ConvexHull(unit).simplices
    inward = np.linalg.det(unit[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    for hemi, x in [("lh", -0.035), ("rh", 0.035)]:
        white = 1e3 * (RADIUS * unit + (x, 0, 0.055))
        mne.write_surface(folder / f"balls/surf/{hemi}.white", white, triangles)
        mne.write_surface(folder / f"balls/surf/{hemi}.sphere", 100 * unit, triangles)
    return mne.setup_source_space("balls", "oct4", subjects_dir=folder, add_dist=False)


@pytest.fixture(scope="module")
def surface_forward(small_info, surface_src):
    return mne.make_forward_solution(small_info, None, surface_src, make_sphere())


def white_gain(head):
    return head.gain_norm[:, None, None] * head.gain @ head.basis.T


def test_volume_grid(small_info, small_forward, small_cov):
    grid = prepare_head(small_info, small_forward, small_cov).grid
    assert grid.kind == "discrete"
    assert_array_equal(grid.positions, small_forward["source_rr"])
    assert grid.spacing == pytest.approx(0.015)
    assert_allclose(grid.volumes, 0.015**3, rtol=1e-5)


def test_mri_frame(sample_auditory, sample_forward, sample_cov):
    grid = prepare_head(
        pick(sample_auditory.info, "eeg"), sample_forward, sample_cov
    ).grid
    steps = grid.mri_positions / 0.005
    assert grid.kind == "volume"
    assert_allclose(steps, np.round(steps), atol=1e-3)


def test_surface_grid(small_info, surface_forward, small_cov):
    grid = prepare_head(small_info, surface_forward, small_cov).grid
    area = 2 * 4 * np.pi * RADIUS**2
    assert grid.volumes.sum() == pytest.approx(0.003 * area, rel=0.25)
    estimate = grid.make_estimate(np.ones((516, 1)), 0.0, 1.0)
    assert isinstance(estimate, mne.SourceEstimate)


def test_surface_oriented_is_turned_back(small_info, surface_forward, small_cov):
    turned = mne.convert_forward_solution(surface_forward, surf_ori=True)
    ours = prepare_head(small_info, turned, small_cov)
    free = prepare_head(small_info, surface_forward, small_cov)
    expected = white_gain(free)
    assert_allclose(white_gain(ours), expected, atol=1e-4 * expected.max())
    assert_allclose(ours.fields([0, 300]), free.fields([0, 300]), rtol=1e-4, atol=1e-9)


def test_fixed_responds_only_along_the_normal(small_info, surface_forward, small_cov):
    fixed = mne.convert_forward_solution(surface_forward, force_fixed=True)
    head = prepare_head(small_info, fixed, small_cov)
    normals, fields = fixed["source_nn"], fixed["sol"]["data"].T
    expected = normals[:, :, None] * (fields @ head.whitener.T @ head.basis)[:, None]
    assert_allclose(head.gain, expected / head.gain_norm[:, None, None], atol=1e-5)
    assert_allclose(np.linalg.norm(head.gain, axis=(1, 2)), 1, atol=1e-5)
    along = normals[40] @ head.fields([40])[0]
    assert_allclose(along, head.projector @ fields[40], rtol=1e-5)


def test_label_with_an_empty_hemisphere(small_info, surface_forward, small_cov):
    vertices = surface_forward["src"][1]["vertno"][:30]
    label = mne.Label(vertices, hemi="rh")
    fwd = mne.forward.restrict_forward_to_label(surface_forward, label)
    head = prepare_head(small_info, fwd, small_cov)
    whole = prepare_head(small_info, surface_forward, small_cov)
    assert [list(v) for v in head.grid.vertices] == [[], list(vertices)]
    assert_array_equal(head.grid.positions, whole.grid.positions[258:288])
    assert_allclose(head.fields([0, 29]), whole.fields([258, 287]))


def test_mixed_space(small_info, surface_src, small_cov):
    line = np.array([(0.0, y, 0.07) for y in (-0.01, 0.0, 0.01)])
    volume = mne.setup_volume_source_space(pos=dict(rr=line, nn=np.eye(3)))
    volume[0]["subject_his_id"] = "balls"
    fwd = mne.make_forward_solution(
        small_info, None, surface_src + volume, make_sphere()
    )
    grid = prepare_head(small_info, fwd, small_cov).grid
    assert_allclose(grid.positions[-3:], line)
    assert_allclose(grid.volumes[-3:], 0.01**3)
    estimate = grid.make_estimate(np.ones((519, 1)), 0.0, 1.0)
    assert isinstance(estimate, mne.MixedSourceEstimate)


def test_single_point(small_info, small_cov):
    place = dict(rr=np.array([[0.03, 0.0, 0.07]]), nn=np.array([[0.0, 0.0, 1.0]]))
    src = mne.setup_volume_source_space(pos=place)
    fwd = mne.make_forward_solution(small_info, None, src, make_sphere())
    head = prepare_head(small_info, fwd, small_cov)
    assert head.gain.shape == (1, 3, 3) and 0 < head.grid.spacing < 0.01


@pytest.mark.parametrize("picks", ["mag", "grad", "eeg"])
def test_sphere_is_recognised(small_info, small_forward, small_cov, picks):
    head = prepare_head(pick(small_info, picks), small_forward, small_cov)
    assert head.model == "sphere"


@pytest.mark.parametrize("picks", ["mag", "eeg"])
def test_real_head_is_no_sphere(sample_auditory, sample_forward, sample_cov, picks):
    head = prepare_head(pick(sample_auditory.info, picks), sample_forward, sample_cov)
    assert head.model == "individual"


@pytest.mark.parametrize("subject", [TEMPLATE_SUBJECT, "fsaverage"])
def test_template_wins_over_sphere(eeg_info, small_forward, small_cov, subject):
    fwd = small_forward.copy()
    fwd["src"][0]["subject_his_id"] = subject
    assert prepare_head(eeg_info, fwd, small_cov).model == "template"
