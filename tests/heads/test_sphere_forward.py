"""Heads for MEG as it comes: sparse head shapes, worn sensors, reference channels."""

import helpers
import mne
import numpy as np
import pytest
from caps import NAMES, digitised, eeg, positions, rms
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from mne_dipsmooth import make_template_forward, smooth_spikes
from mne_dipsmooth._heads.forward.model import HeadModel
from mne_dipsmooth._heads.forward.sphere import fit_sphere
from mne_dipsmooth._heads.mri.template import TEMPLATE_SUBJECT, read_scalp, read_trans
from mne_dipsmooth._inputs.checks import check_sensors

TO_HEAD = np.linalg.inv(read_trans()["trans"])
SKIN = apply_trans(TO_HEAD, read_scalp().rr)


@pytest.fixture(autouse=True)
def own_cache(cache_dir, monkeypatch):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))


def forward(info, **options):
    fwd = make_template_forward(info, spacing=0.03, verbose="error", **options)
    assert np.isfinite(fwd["sol"]["data"]).all()
    return fwd


def with_shape(info, points):
    dig = mne.channels.make_dig_montage(hsp=points, coord_frame="head").dig
    return mne.Info({**info, "dig": dig})


def helmet():
    info = mne.channels.read_meg_canonical_info("ctf151", verbose="error")
    info["dev_head_t"]["trans"][:3, 3] = 0, 0.01, 0.055
    return info


@pytest.mark.parametrize("size", [0.9, 1.0])
@pytest.mark.parametrize("part", ["brow and nose", "one side"])
def test_a_partial_head_shape_gives_a_sound_sphere(part, size):
    x, y, z = SKIN.T
    keep = (y > 0.08) & (abs(z - 0.01) < 0.04)
    if part == "one side":
        keep = (x < -0.06) & (z > 0)
    true = fit_sphere(with_shape(helmet(), size * SKIN[z > 0]), {})
    info = with_shape(helmet(), size * SKIN[keep])
    centre, radius, is_fitted = fit_sphere(info, {})
    assert true[2] and not is_fitted
    assert np.linalg.norm(centre - true[0]) < 0.008 and abs(radius - true[1]) < 0.008
    assert forward(info)["src"][0]["subject_his_id"] == TEMPLATE_SUBJECT


@pytest.mark.parametrize("head", ["sphere", "template"])
def test_sensors_on_the_scalp(head):
    top = np.flatnonzero(SKIN[:, 2] > 0.01)[::10]
    normals = apply_trans(TO_HEAD, read_scalp().normals(), move=False)[top]
    places = 0.93 * SKIN[top] + 0.0065 * normals
    info = mne.create_info(len(top), 1000.0, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head")
    for channel, place, normal in zip(info["chs"], places, normals, strict=True):
        across = np.linalg.svd(normal[None])[2][1]
        channel["loc"] = np.r_[place, across, np.cross(normal, across), normal]
        channel["coil_type"] = FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    fwd = forward(with_shape(info, 0.93 * SKIN[SKIN[:, 2] > 0.01]), head=head)
    assert fwd["nchan"] == len(top)
    assert np.linalg.norm(fwd["source_rr"][:, None] - places, axis=2).min() > 0.008


@pytest.mark.parametrize("head", ["auto", "sphere"])
@pytest.mark.parametrize("n_electrodes", [3, 9])
def test_meg_with_a_patch_of_electrodes(sample_evokeds, head, n_electrodes):
    evoked = sample_evokeds[0].copy().pick(["mag", "eeg"])
    evoked.pick(evoked.ch_names[: 102 + n_electrodes])
    fwd = forward(evoked.info, head=head)
    assert fwd["nchan"] == 102 + (n_electrodes if n_electrodes >= 8 else 0)
    assert np.linalg.norm(fwd["source_rr"].mean(axis=0) - [0, 0.012, 0.05]) < 0.015


@pytest.mark.parametrize("head", ["sphere", "template"])
def test_meg_with_no_head_position_or_a_wrong_one_is_refused(data_dir, head):
    info = mne.io.read_info(data_dir / "vendors/141027_cropped_90Hz_raw.fif")
    with pytest.raises(ValueError, match="where the head was.*dev_head_t"):
        forward(info, head=head)
    info = helmet()
    info["dev_head_t"]["trans"][2, 3] = -0.02
    with pytest.raises(ValueError, match="inside the.*position in the helmet"):
        forward(info, head=head)


def test_a_childs_head_under_meg_gets_no_adults_template():
    info = with_shape(helmet(), 0.78 * SKIN[SKIN[:, 2] > -0.02])
    with pytest.raises(ValueError, match="smaller than the template.*sphere"):
        forward(info, head="template")
    assert forward(info)["nchan"] == 151


@pytest.mark.parametrize("kind", ["mag", "grad", "eeg"])
def test_a_sphere_is_recognised_under_fixed_orientations(small_info, kind):
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.035, 0.035, (30, 3)) + helpers.SPHERE_CENTRE
    src = mne.setup_volume_source_space(
        pos=dict(rr=points, nn=rng.normal(size=(30, 3)))
    )
    info = helpers.pick(small_info, kind)
    fwd = mne.make_forward_solution(info, None, src, helpers.make_sphere())
    fixed = mne.convert_forward_solution(fwd, force_fixed=True)
    assert HeadModel.of(fixed).kind == "sphere"
    assert (
        fixed["sol"]["data"].shape == (info["nchan"], 30) and fixed["sol"]["ncol"] == 30
    )
    fixed["_orig_sol"] *= rng.normal(1, 0.05, fixed["_orig_sol"].shape)
    assert HeadModel.of(fixed).kind == "individual"


@pytest.mark.parametrize("owner", ["forward solution", "smoother"])
def test_another_head_position_is_refused(meg_info, owner):
    def moved(shift):
        info = meg_info.copy()
        info["dev_head_t"]["trans"][0, 3] += shift
        return check_sensors(info, meg_info, info.ch_names, owner)

    assert moved(0.001) == [] and moved(0.004)[0].code == "head_position"
    with pytest.raises(ValueError, match=f"{owner} was made for another.* 33 mm"):
        moved(0.033)


def test_kit_reference_sensors(data_dir):
    path = data_dir / "vendors/Example_RICOH160-1_10020-export_anonymyze.con"
    info = mne.io.read_raw(path, verbose="error").info
    fwd = forward(info)
    assert "ref_meg" in info.get_channel_types() and fwd["nchan"] == 160
    point, times = fwd["source_rr"][:, 0].argmin(), np.arange(-300, 100) / info["sfreq"]
    data = np.random.default_rng(0).normal(0, 2e-14, (info["nchan"], len(times)))
    field = fwd["sol"]["data"][:, 3 * point : 3 * point + 3] @ [0, 1e-7, 1e-7]
    rows = [info.ch_names.index(name) for name in fwd.ch_names]
    data[rows] += np.outer(field, np.exp(-0.5 * (times / 0.008) ** 2))
    epochs = mne.EpochsArray(data[None], info, tmin=times[0], verbose="error")
    cov = mne.make_ad_hoc_cov(info, verbose="error")
    window = dict(tmin=-0.02, tmax=0.01, rng=0, verbose="error")
    dipole = smooth_spikes(epochs, fwd, cov, **window)[0].classical_dipole
    assert np.linalg.norm(dipole.pos[1] - fwd["source_rr"][point]) < 0.003


def test_a_sphere_takes_the_frame_from_the_names():
    points = digitised()[0]
    turned = apply_trans(mne.transforms.rotation(z=-np.pi / 2), points)
    for given, tolerance in [(points, 1e-9), (turned, 0.01)]:
        fwd = forward(eeg(NAMES, given), head="sphere")
        assert rms(positions(fwd["info"]), points) < tolerance
