"""Channels, rank, whitening and the leadfield, checked on the prepared arrays."""

import copy
import pickle

import mne
import numpy as np
import pytest
from helpers import (
    assert_same_problem,
    codes,
    draw_noise,
    make_sphere_forward,
    pick,
    prepare,
)
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._inputs.montage import read_montage
from mne_dipsmooth._model.constants import Constants


def sub_cov(cov, names):
    return mne.pick_channels_cov(cov, names, exclude=[], ordered=True)


def cov_of(data, names, projs=()):
    return mne.Covariance(np.cov(data), names, [], list(projs), data.shape[1] - 1)


def whitened_cov(head, cov):
    return head.whitener @ sub_cov(cov, head.info.ch_names).data @ head.whitener.T


def transformed(evoked, cov, operator):
    """Apply one spatial operator to the data and to their covariance."""
    evoked, cov = evoked.copy(), sub_cov(cov, evoked.ch_names)
    evoked.data = operator @ evoked.data
    cov["data"] = operator @ cov.data @ operator.T
    return evoked, cov


def random_projector(names, seed):
    row = np.random.default_rng(seed).standard_normal((1, len(names)))
    row /= np.linalg.norm(row)
    data = dict(nrow=1, ncol=len(names), row_names=None, col_names=names, data=row)
    return mne.Projection(data=data, desc=f"random {seed}")


@pytest.fixture(scope="module")
def clean(small_evoked, small_forward, small_cov):
    return prepare(small_evoked, small_forward, small_cov)


@pytest.fixture(scope="module")
def eeg_evoked(small_evoked):
    return small_evoked.copy().pick("eeg")


def test_gain_is_the_whitened_leadfield(sample_auditory, sample_forward, sample_cov):
    head = prepare_head(
        sample_auditory.info,
        sample_forward,
        sample_cov,
        constants=Constants(max_directions=360),
    )
    rows = [sample_forward["sol"]["row_names"].index(n) for n in head.info.ch_names]
    points = np.arange(5, 11996, 13)
    raw = sample_forward["sol"]["data"].reshape(366, -1, 3)[rows][:, points]
    white = raw.transpose(1, 2, 0) @ head.whitener.T
    expected = white @ head.basis / head.gain_norm[points, None, None]
    assert head.gain.dtype == np.float32
    assert_allclose(head.gain[points], expected, atol=1e-5)
    assert_allclose(np.linalg.norm(head.gain, axis=(1, 2)), 1, atol=1e-5)
    assert_allclose(head.basis.T @ head.basis, np.eye(len(head.energy)), atol=1e-10)
    assert np.all(np.diff(head.energy) <= 0) and head.energy.sum() >= 0.999
    kept = (head.gain_norm[points] / np.linalg.norm(white, axis=(1, 2))) ** 2
    assert kept.mean() > 0.997 and kept.min() > 0.9
    assert_allclose(
        head.fields(points) @ head.whitener.T, white, atol=1e-6 * white.max()
    )
    assert (head.model, head.diagnostics) == ("individual", ())
    assert head.grid.spacing == pytest.approx(0.005)


def test_noise_is_white_in_meg_and_in_eeg(sample_auditory, sample_forward, sample_cov):
    head = prepare_head(sample_auditory.info, sample_forward, sample_cov)
    assert head.whitener.shape == (360, 364)
    white = whitened_cov(head, sample_cov)
    assert_allclose(white[:302, :302], np.eye(302), atol=1e-8)
    assert_allclose(white[302:, 302:], np.eye(58), atol=1e-8)
    assert not head.whitener[302:, :305].any()  # no EEG is predicted from MEG
    assert len(head.energy) == 64 and head.energy.sum() > 0.85


@pytest.mark.parametrize("picks", ["meg", "grad", "mag", "eeg"])
def test_whitener_matches_mne(sample_auditory, sample_forward, sample_cov, picks):
    head = prepare_head(pick(sample_auditory.info, picks), sample_forward, sample_cov)
    theirs = mne.cov.compute_whitener(sample_cov, head.info, pca=True, verbose="error")
    data = sample_auditory.get_data(head.info.ch_names)
    assert head.whitener.shape == theirs[0].shape
    assert_allclose(
        np.linalg.norm(head.whitener @ data, axis=0),
        np.linalg.norm(theirs[0] @ data, axis=0),
        rtol=1e-4,
    )


def test_subset_of_the_forwards_channels(small_evoked, small_forward, small_cov):
    names = small_evoked.ch_names[::3]
    evoked = small_evoked.copy().pick(names)
    fwd = mne.pick_channels_forward(small_forward, names)
    ours = prepare(evoked, small_forward, small_cov)
    assert_same_problem(ours, prepare(evoked, fwd, sub_cov(small_cov, names)))
    assert codes(*ours) == []


@pytest.mark.parametrize("owner", ["forward solution", "covariance"])
def test_missing_channels_are_named(small_evoked, small_forward, small_cov, owner):
    def restricted(names):
        if owner == "covariance":
            return small_forward, sub_cov(small_cov, names)
        return mne.pick_channels_forward(small_forward, names), small_cov

    names = [name for name in small_evoked.ch_names if name != "Cz"]
    ours = prepare(small_evoked, *restricted(names))
    assert ours[0].diagnostics[0].code == "missing_channels"
    assert f"{owner}: Cz" in ours[0].diagnostics[0].message
    dropped = small_evoked.copy().pick(names)
    assert_same_problem(ours, prepare(dropped, small_forward, small_cov))
    with pytest.raises(ValueError, match=f"{owner} have no good .* in common"):
        prepare_head(pick(small_evoked.info, "meg"), *restricted(["Cz", "Pz"]))


@pytest.mark.parametrize("shuffled", ["evoked", "fwd", "cov"])
def test_channel_order(small_evoked, small_forward, small_cov, clean, shuffled):
    names = np.random.default_rng(0).permutation(small_evoked.ch_names).tolist()
    inputs = dict(evoked=small_evoked, fwd=small_forward, cov=small_cov)
    if shuffled == "evoked":
        inputs["evoked"] = small_evoked.copy().reorder_channels(names)
    else:
        inputs[shuffled] = inputs[shuffled].copy().pick_channels(names, ordered=True)
    assert_same_problem(prepare(**inputs), clean)


def test_forward_made_with_eeg_before_meg(small_evoked, small_cov, clean):
    evoked = small_evoked.copy().reorder_channels(small_evoked.ch_names[::-1])
    fwd = make_sphere_forward(evoked.info)
    assert_same_problem(prepare(evoked, fwd, small_cov), clean)


@pytest.mark.parametrize("marked", ["evoked", "fwd", "cov"])
def test_bads_of_any_input_may_hold_nan(small_evoked, small_forward, small_cov, marked):
    picks = [7, 320]
    bads = [small_evoked.ch_names[i] for i in picks]
    evoked, fwd, cov = small_evoked.copy(), small_forward.copy(), small_cov.copy()
    evoked.data[picks] = fwd["sol"]["data"][picks] = np.nan
    cov["data"][picks] = cov["data"][:, picks] = np.nan
    dict(evoked=evoked.info, fwd=fwd["info"], cov=cov)[marked]["bads"] = bads
    ours = prepare(evoked, fwd, cov)
    dropped = small_evoked.copy().drop_channels(bads)
    assert_same_problem(ours, prepare(dropped, small_forward, small_cov))
    assert codes(*ours) == []


@pytest.mark.parametrize("reference", ["average", "projector", ["Cz"], ["T7", "T8"]])
@pytest.mark.parametrize("dropped", [[], ["Fz", "O1", "P3"]])
def test_eeg_reference(eeg_evoked, small_forward, small_cov, reference, dropped):
    def rereference(evoked):
        if reference == "projector":
            return evoked.set_eeg_reference(projection=True).apply_proj()
        return evoked.set_eeg_reference(reference)

    operator = rereference(mne.EvokedArray(np.eye(70), eeg_evoked.info)).data
    cov = transformed(eeg_evoked, small_cov, operator)[1]
    evoked = rereference(eeg_evoked.copy()).drop_channels(dropped)
    ours = prepare(evoked, small_forward, cov)
    plain = eeg_evoked.copy().drop_channels(dropped)
    assert_same_problem(ours, prepare(plain, small_forward, small_cov))
    assert codes(*ours) == []
    assert len(ours[0].info["projs"]) == 1
    assert_allclose(ours[1].data.sum(axis=0), 0, atol=1e-17)


def test_meg_alone_says_nothing_of_eeg(small_evoked, small_forward, small_cov, capsys):
    evoked = small_evoked.copy().pick("meg")
    with mne.use_log_level("info"):
        head, recording = prepare(evoked, small_forward, small_cov)
    assert codes(head, recording) == [] and head.info["projs"] == []
    assert "EEG" not in capsys.readouterr().out


@pytest.mark.parametrize("holder", ["evoked", "applied", "cov", "both"])
def test_projectors_reach_data_and_gain(small_evoked, small_forward, small_cov, holder):
    evoked, cov = small_evoked.copy().pick("meg"), small_cov.copy()
    proj = random_projector(evoked.ch_names, 0)
    if holder != "cov":
        evoked.add_proj([proj])
    if holder == "applied":
        evoked.apply_proj()
    if holder in ("cov", "both"):
        cov["projs"] = [copy.deepcopy(proj)]
        cov["projs"][0]["data"]["data"] = proj["data"]["data"].astype(np.float32)
    evoked.info["bads"] = [evoked.ch_names[0]]
    head, recording = prepare(evoked, small_forward, cov)
    vector = proj["data"]["data"][0, 1:]
    assert head.whitener.shape == (304, 305) and len(head.info["projs"]) == 1
    assert np.abs(head.whitener @ vector).max() < 1e-6 * np.abs(head.whitener).max()
    for projected in (recording.data.T, head.fields([3])[0]):
        assert np.abs(projected @ vector).max() < 1e-6 * np.abs(projected).max()
    assert_allclose(whitened_cov(head, cov), np.eye(304), atol=1e-8)


@pytest.fixture(scope="module")
def maxwell(meg_info, small_cov):
    """Noise after Maxwell filtering, at ranks 80 and 63."""
    raw = mne.io.RawArray(draw_noise(small_cov, meg_info.ch_names, 2000), meg_info)
    options = dict(origin=(0, 0, 0.04), regularize=None, bad_condition="ignore")
    return [
        mne.preprocessing.maxwell_filter(raw, int_order=order, **options)
        for order in (8, 7)
    ]


@pytest.mark.parametrize("kind", ["double", "single", "regularised", "no history"])
def test_rank_after_maxwell_filter(maxwell, meg_info, small_forward, kind):
    raw = maxwell[0]
    cov = cov_of(raw.get_data(), raw.ch_names)
    if kind in ("single", "no history"):
        cov["data"] = cov.data.astype(np.float32)
    if kind == "regularised":
        cov["data"] += 0.01 * np.diag(np.diag(cov.data))
    info = meg_info if kind == "no history" else raw.info
    head = prepare_head(info, small_forward, cov)
    assert len(head.whitener) == 80
    assert 0.8 < np.var(head.whitener @ raw.get_data()) < 1.01


@pytest.mark.parametrize(("first", "rank"), [(0, 80), (1, 63)])
def test_runs_with_different_sss_ranks(maxwell, small_forward, first, rank):
    data = np.hstack([raw.get_data() for raw in maxwell])
    info = maxwell[first].info
    head = prepare_head(info, small_forward, cov_of(data, info.ch_names))
    assert len(head.whitener) == rank
    assert np.var(head.whitener @ data) == pytest.approx(1, abs=0.01)


def test_diagonal_covariance_keeps_all_sss_channels(maxwell, small_forward):
    info = maxwell[0].info
    head = prepare_head(info, small_forward, mne.make_ad_hoc_cov(info))
    assert head.whitener.shape == (306, 306)
    assert codes(head) == ["diagonal_covariance_with_sss"]


def test_rank_after_removing_components(eeg_evoked, small_forward, small_cov):
    """The components are oblique, but not so nearly parallel that they amplify noise.

    A plain random mixing does that 600 times or more with 1 seed in 10, which buries
    the other directions under the tolerance of the rank.
    """
    one, other = np.random.default_rng(0).standard_normal((2, 70, 70))
    mixing = np.linalg.qr(one)[0] + 0.03 * other
    mixing[:, -1] = 70**-0.5
    mixing[:, :-1] -= mixing[:, :-1].mean(axis=0)
    operator = mixing[:, 3:-1] @ np.linalg.inv(mixing)[3:-1]
    cov = transformed(eeg_evoked, small_cov, operator)[1]
    cov["data"] = cov.data.astype(np.float32)
    assert len(prepare_head(eeg_evoked.info, small_forward, cov).whitener) == 66
    with pytest.raises(ValueError, match="has rank 66"):
        prepare_head(eeg_evoked.info, small_forward, cov, rank=dict(eeg=69))


@pytest.mark.parametrize(
    ("rank", "n_rows"),
    [(dict(meg=60), 129), (dict(meg=60, eeg=20), 80), (dict(mag=9, grad=11), 89)],
)
def test_rank_option(small_info, small_forward, small_cov, rank, n_rows):
    head = prepare_head(small_info, small_forward, small_cov, rank=rank)
    assert_allclose(whitened_cov(head, small_cov), np.eye(n_rows), atol=1e-8)


@pytest.mark.parametrize(
    ("rank", "match"),
    [
        ("full", "None or a dict"),
        (70, "None or a dict"),
        (dict(MEG=70), "keys of rank"),
        (dict(meg=0), "positive int"),
        (dict(meg=7.5), "positive int"),
        (dict(mag=70), "whitened together"),
        (dict(eeg=70), "has rank 69"),
    ],
)
def test_bad_rank(small_info, small_forward, small_cov, rank, match):
    with pytest.raises((TypeError, ValueError), match=match):
        prepare_head(small_info, small_forward, small_cov, rank=rank)


def test_covariance_from_few_samples(small_info, small_forward, small_cov):
    names = small_info.ch_names
    head = prepare_head(
        small_info, small_forward, cov_of(draw_noise(small_cov, names, 100), names)
    )
    assert codes(head) == ["few_covariance_samples"]
    assert len(head.whitener) <= 99 + 69 and np.isfinite(head.gain).all()


@pytest.mark.parametrize(
    ("where", "value", "match"),
    [
        (np.s_[:], 0.0, "noise estimate is zero"),
        (np.s_[-1, -1], np.nan, "NaN"),
        (np.s_[-1, -2], np.inf, "infinity"),
        (np.s_[-1, -1], -1e-13, "negative variance"),
        (np.s_[[-1, -2], [-2, -1]], 1e-11, "negative eigenvalues"),
    ],
)
def test_broken_covariance(small_info, small_forward, small_cov, where, value, match):
    cov = small_cov.copy()
    cov["data"][where] = value
    with pytest.raises(ValueError, match=match):
        prepare_head(small_info, small_forward, cov)


def test_channel_without_noise_is_left_out(meg_info, small_forward, small_cov):
    cov = small_cov.copy()
    cov["data"][4] = cov["data"][:, 4] = 0
    head = prepare_head(meg_info, small_forward, cov)
    assert codes(head) == ["flat_channels"]
    assert set(meg_info.ch_names) - set(head.info.ch_names) == {meg_info.ch_names[4]}


def test_too_few_channels(small_info, small_forward, small_cov):
    with pytest.raises(ValueError, match="too few"):
        prepare_head(pick(small_info, ["Cz"]), small_forward, small_cov)
    with pytest.raises(ValueError, match="no good MEG or EEG"):
        prepare_head(mne.create_info(3, 250.0, "misc"), small_forward, small_cov)
    info = pick(small_info, [*small_info.ch_names[:306], "Cz"])
    assert len(prepare_head(info, small_forward, small_cov).whitener) == 306


def test_bipolar_and_csd_are_refused(eeg_evoked, small_forward, small_cov):
    bipolar = mne.set_bipolar_reference(eeg_evoked, "Fz", "Cz")
    bipolar.rename_channels({"Fz-Cz": "Fz"})
    with pytest.raises(ValueError, match=r"bipolar or CSD channels \(Fz\)"):
        read_montage(bipolar.info, small_forward, small_cov)
    csd = mne.preprocessing.compute_current_source_density(eeg_evoked)
    with pytest.raises(ValueError, match="CSD channels"):
        read_montage(csd.info, small_forward, small_cov)


@pytest.mark.parametrize(("shift", "doubted"), [(0.001, False), (0.004, True)])
@pytest.mark.parametrize("sensors", ["MEG sensors", "electrodes"])
def test_other_head_position(
    small_info, small_forward, small_cov, shift, doubted, sensors
):
    info = small_info.copy()
    if sensors == "MEG sensors":
        info["dev_head_t"]["trans"][0, 3] += shift
    else:
        for ch in info["chs"][306:]:
            ch["loc"][0] += shift
    head = prepare_head(info, small_forward, small_cov)
    assert codes(head) == ["head_position"] * doubted
    assert all(f"{sensors} are 4 mm" in message for _, message in head.diagnostics)


def test_forward_in_another_frame(small_info, small_forward, small_cov):
    fwd = small_forward.copy()
    fwd["coord_frame"] = FIFF.FIFFV_COORD_MRI
    with pytest.raises(ValueError, match="head coordinate frame"):
        prepare_head(small_info, fwd, small_cov)


@pytest.mark.parametrize("dtype", [">f4", "<f4", ">f8"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_leadfield_storage(small_evoked, small_forward, small_cov, clean, dtype, order):
    fwd = small_forward.copy()
    fwd["sol"]["data"] = fwd["sol"]["data"].astype(dtype, order=order)
    assert_same_problem(prepare(small_evoked, fwd, small_cov), clean)


def test_unusable_points_keep_their_row(small_info, small_forward, small_cov):
    fwd = small_forward.copy()
    fwd["sol"]["data"][:, 0:3] = 0
    fwd["sol"]["data"][310, 4] = np.nan
    fwd["sol"]["data"][10, 8] = np.inf
    head = prepare_head(small_info, fwd, small_cov)
    assert codes(head) == ["unusable_points"] and head.model == "sphere"
    assert_array_equal(np.flatnonzero(head.gain_norm == 0), [0, 1, 2])
    assert not head.gain[:3].any() and not head.fields([0, 1, 2]).any()
    assert_allclose(np.linalg.norm(head.gain[3:], axis=(1, 2)), 1, atol=1e-5)
    fwd["sol"]["data"][:] = np.nan
    with pytest.raises(ValueError, match="zero or not finite"):
        prepare_head(small_info, fwd, small_cov)


def test_inputs_are_left_untouched(small_evoked, small_forward, small_cov):
    evoked, cov = small_evoked.copy(), small_cov.copy()
    evoked.add_proj([random_projector(evoked.ch_names[:306], 0)])
    cov["projs"] = [random_projector(evoked.ch_names[306:], 1)]
    evoked.data[5] = 0
    inputs = (evoked, small_forward, cov)
    before = pickle.dumps(copy.deepcopy(inputs))
    prepare(*inputs)
    assert pickle.dumps(copy.deepcopy(inputs)) == before


def test_head_pickles(clean):
    head = pickle.loads(pickle.dumps(clean[0]))
    assert_array_equal(head.gain, clean[0].gain)
    assert_array_equal(head.fields([1, 9]), clean[0].fields([1, 9]))
