"""The paper's simulation groups and its localisation error."""

from itertools import permutations

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth.simulation import localization_error, simulate_paper_group

QUIET = {"eeg": 1e-20}


@pytest.fixture(scope="module")
def info():
    montage = mne.channels.make_standard_montage("biosemi16")
    return mne.create_info(montage.ch_names, 320.0, "eeg").set_montage(montage)


def make_forward(info, spacing, n_side=7):
    """A cube of points with random normals in a spherical head."""
    axis = spacing * (np.arange(n_side) - (n_side - 1) / 2)
    points = np.stack(np.meshgrid(axis, axis, axis), -1).reshape(-1, 3)
    normals = np.random.default_rng(0).standard_normal(points.shape)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(
            pos=dict(rr=points + [0.001, 0.001, 0.041], nn=normals)
        )
        sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
        return mne.make_forward_solution(info, None, src, sphere)


@pytest.fixture(scope="module")
def forward(info):
    return make_forward(info, 0.005)


def field_of(simulation, forward):
    gain = forward["sol"]["data"].reshape(forward["nchan"], -1, 3)
    return np.einsum("ctsk,tsk->ct", gain[:, simulation.points], simulation.moments)


@pytest.mark.parametrize("group", range(1, 9))
def test_groups_follow_the_paper(info, forward, group):
    simulation = simulate_paper_group(info, forward, group, noise_std=QUIET, rng=group)
    positions = simulation.positions
    assert positions.shape == (30, 2 if group in (3, 4, 7, 8) else 1, 3)
    assert_allclose(positions, forward["source_rr"][simulation.points])
    steps = np.linalg.norm(positions[1:] - positions[:-1], axis=2)
    if group in (2, 4, 6, 8):
        assert 0 < steps.min() and steps.max() < 0.01001
        assert (
            np.linalg.norm(positions[2:] - positions[:-2], axis=2) > steps[:-1]
        ).all()
    else:
        assert not steps.any()
    bell = np.exp(-((np.arange(1, 31) - 15) ** 2) / 32) if group > 4 else np.ones(30)
    assert_allclose(simulation.moments, bell[:, None, None] * simulation.moments[14])
    assert_allclose(np.linalg.norm(simulation.moments[14], axis=1), 50e-9)
    assert_allclose(simulation.evoked.data, field_of(simulation, forward), atol=1e-14)


@pytest.mark.parametrize("fixed", [False, True])
def test_moments_are_in_the_head_frame(info, forward, fixed):
    turned = mne.convert_forward_solution(
        forward, surf_ori=True, force_fixed=fixed, use_cps=False, verbose="error"
    )
    simulation = simulate_paper_group(info, turned, 4, noise_std=QUIET, rng=0)
    assert_allclose(simulation.evoked.data, field_of(simulation, forward), atol=1e-11)
    if fixed:
        normals = turned["source_nn"][simulation.points]
        assert_allclose(np.cross(simulation.moments, normals), 0, atol=1e-14)


def test_noise_has_the_covariance_and_runs_repeat(info, forward):
    simulation = simulate_paper_group(info, forward, 1, noise_std={"eeg": 1e-6}, rng=0)
    noise = simulation.evoked.data - field_of(simulation, forward)
    assert_allclose(simulation.cov.data, 1e-12)
    assert noise.std() == pytest.approx(1e-6, rel=0.1)
    again = simulate_paper_group(info, forward, 1, noise_std={"eeg": 1e-6}, rng=0)
    assert_array_equal(again.evoked.data, simulation.evoked.data)


def test_channels_are_matched_by_name_and_bad_ones_kept(info, forward):
    fewer = mne.pick_info(info, [5, 2, 9])
    fewer["bads"] = [fewer.ch_names[0]]
    simulation = simulate_paper_group(fewer, forward, 3, noise_std=QUIET, rng=0)
    expected = field_of(simulation, forward)[[5, 2, 9]]
    assert_allclose(simulation.evoked.data, expected, atol=1e-14)
    assert simulation.evoked.info["bads"] == fewer["bads"]


def test_projectors_are_left_to_apply_and_the_info_is_unchanged(info, forward):
    used = mne.EvokedArray(np.ones((16, 1)), info)
    used.set_eeg_reference(projection=True, verbose=False).apply_proj(verbose=False)
    evoked = simulate_paper_group(used.info, forward, 1, rng=0).evoked
    assert used.proj and not evoked.proj
    assert_allclose(evoked.apply_proj(verbose=False).data.mean(axis=0), 0, atol=1e-18)


def test_unusable_points_are_avoided(info, forward):
    broken = forward.copy()
    broken["sol"]["data"][:, 30:600] = np.nan
    broken["sol"]["data"][:, 600:] = 0
    assert simulate_paper_group(info, broken, 3, rng=0).points.max() < 10


def test_sources_move_on_a_coarse_grid_but_not_in_a_corner(info):
    coarse = make_forward(info, 0.02, 4)
    positions = simulate_paper_group(info, coarse, 2, rng=0).positions
    assert_allclose(np.linalg.norm(np.diff(positions, axis=0), axis=2), 0.02, 1e-3)
    with pytest.raises(ValueError, match="no room for a moving source"):
        simulate_paper_group(info, make_forward(info, 0.02, 1), 2, rng=0)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (dict(group=0), ValueError, "from 1 to 8"),
        (dict(group=1.0), ValueError, "from 1 to 8"),
        (dict(amplitude=np.nan), ValueError, "amplitude"),
        (dict(noise_std=1e-6), ValueError, "noise_std"),
        (dict(noise_std={"meg": 1e-14}), ValueError, "noise_std"),
        (dict(info="info.fif"), TypeError, "mne.Info"),
        (dict(forward=None), TypeError, "mne.Forward"),
        (dict(info=mne.create_info(2, 100.0, "eeg")), ValueError, "no channel"),
    ],
)
def test_bad_arguments(info, forward, change, error, message):
    with pytest.raises(error, match=message):
        simulate_paper_group(**(dict(info=info, forward=forward, group=1) | change))


@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 3), (2, 2), (2, 5), (4, 4)])
def test_error_is_the_mean_over_the_best_pairs(n, m):
    few, many = np.split(np.random.default_rng(n + m).random((n + m, 3)), [n])
    best = min(
        np.linalg.norm(few - many[list(order)], axis=1).mean()
        for order in permutations(range(m), n)
    )
    assert localization_error(few, many) == pytest.approx(best)
    assert localization_error(many, few) == pytest.approx(best)


def test_error_of_a_miss_and_of_bad_positions():
    assert np.isnan(localization_error([], [[0, 0, 0]]))
    with pytest.raises(ValueError, match="estimated must have shape"):
        localization_error([0, 0, 0], [[0, 0, 0]])
    with pytest.raises(ValueError, match="true must be finite"):
        localization_error([[0, 0, 0]], [[0, np.nan, 0]])
