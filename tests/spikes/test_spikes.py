"""smooth_spikes, from epochs to groups."""

import helpers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import make_template_forward, smooth_spikes
from mne_dipsmooth._spikes import run
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

QUIET = dict(rng=0, verbose="error")


@pytest.fixture(scope="module")
def head(cache_dir):
    return make_demo_head(cache_dir, meg=False, verbose="error")


@pytest.fixture(scope="module")
def two_foci(head):
    return simulate_recording(head, foci=2, n_spikes=40, marking_error=0.01, rng=11)


@pytest.fixture(scope="module")
def one_focus(head):
    return simulate_recording(head, n_spikes=12, snr=25, rng=12)


@pytest.fixture(scope="module")
def groups(head, two_foci):
    return smooth_spikes(cut(two_foci[0]), head.forward, bem=head.bem, **QUIET)


@pytest.fixture
def no_classical(monkeypatch):
    """Skip mne.fit_dipole, which takes most of the time."""
    monkeypatch.setattr(run, "fit_classical", lambda *arguments: None)


def cut(raw, tmin=-0.6, tmax=0.2, **options):
    return mne.Epochs(raw, tmin=tmin, tmax=tmax, verbose="error", **options)


def distance(one, other):
    return np.linalg.norm(np.subtract(one, other), axis=-1)


def test_two_foci_give_two_groups_with_true_places_and_onsets(groups, two_foci):
    truth = two_foci[1]
    assert len(groups) == 2 and not len(groups.outliers) and not groups.failures
    for group in groups:
        focus = truth.focus[group.indices[0]]
        assert_array_equal(group.indices, np.flatnonzero(truth.focus == focus))
        (true,), (found,) = truth.foci[focus], group.result.sources
        assert distance(found.peak_position, true.position) < 0.01
        assert group.evoked.nave == group.n_spikes == 40
        marks = two_foci[0].annotations.onset + groups.shifts
        errors = (marks - truth.peak_times)[group.indices]
        assert errors.std() < 0.003
        assert abs(found.onset + errors.mean() - true.onset) < 0.002


def test_classical_dipole_is_at_half_rise_and_peak(groups, two_foci):
    for group in groups:
        (true,) = two_foci[1].foci[two_foci[1].focus[group.indices[0]]]
        dipole = group.classical_dipole
        assert_allclose(dipole.times, [-0.019, 0], atol=0.0045)
        assert distance(dipole.pos, true.position).max() < 0.006
        assert dipole.name == "Single dipole in the given BEM"


def test_table_repr_and_lookup(groups):
    table = groups.to_data_frame()
    assert table[["group", "n_spikes", "source", "order"]].values.tolist() == [
        ["Group 1", 40, 0, 0],
        ["Group 2", 40, 0, 0],
    ]
    assert table["peak_x"][1] == groups[1].result.sources[0].peak_position[0]
    assert table["classical_peak_y"][1] == groups[1].classical_dipole.pos[1, 1]
    assert "80 spike(s), 2 group(s)" in repr(groups) and "nAm" in repr(groups[0])
    assert groups["Group 2"] is groups[-1] is list(groups)[1]
    with pytest.raises(KeyError, match="Group 1"):
        groups["left"]


def test_accuracy_check_predicts_a_small_error(groups):
    table = groups.check_accuracy(n_runs=8, **QUIET)
    assert table["group"].tolist() == ["Group 1", "Group 2"]
    assert (table["found"] == 1).all() and (table["coverage"] >= 0.75).all()
    assert table["error"].between(0.001, 0.008).all()
    assert (table["onset_error"].abs() < 0.003).all()
    for name in ("error", "coverage"):
        assert table[name].between(table[f"{name}_low"], table[f"{name}_high"]).all()
    assert_allclose(table["found_low"], 0.676, atol=1e-3)  # Wilson's, for 8 of 8
    assert "anatomy and conductivity" in table.attrs["limits"]


@pytest.mark.usefixtures("no_classical")
def test_alignment_keeps_the_onset_that_scattered_marks_bring_forward(head):
    raw, truth = simulate_recording(
        head, n_spikes=30, snr=30, marking_error=0.018, rng=3
    )
    rises = []
    for align in (True, False):
        (group,) = smooth_spikes(cut(raw), head.forward, align=align, **QUIET)
        source = group.result.sources[0]
        rises.append(source.onset + np.mean(raw.annotations.onset - truth.peak_times))
    assert (
        rises[1] + 0.003 < rises[0] == pytest.approx(truth.foci[0][0].onset, abs=0.002)
    )


@pytest.mark.usefixtures("no_classical")
def test_spread_is_one_group_in_the_right_order(head):
    raw, truth = simulate_recording(head, n_spikes=30, spread=True, rng=4)
    (group,) = smooth_spikes(cut(raw), head.forward, head.cov, **QUIET)
    first, second = group.order
    for k, true in zip(group.order, truth.foci[0], strict=True):
        assert distance(group.result.sources[k].peak_position, true.position) < 0.012
    assert group.order_probabilities[first, second] > 0.9
    assert group.order_probabilities[second, first] < 0.1


@pytest.mark.usefixtures("no_classical")
def test_loading_and_baseline_correction_change_nothing(head, one_focus):
    lazy = cut(one_focus[0])  # corrected with (None, 0), which holds the rise
    loaded = cut(one_focus[0], baseline=None, preload=True, proj=False)
    before = loaded.get_data()
    (one,), (other,) = (smooth_spikes(x, head.forward, **QUIET) for x in (lazy, loaded))
    assert_allclose(one.result.time_courses, other.result.time_courses, atol=1e-10)
    assert "signal_in_baseline" not in helpers.codes(one.result)
    assert_array_equal(loaded.get_data(), before)
    assert not lazy.preload and not lazy._bad_dropped and not loaded.proj


@pytest.mark.usefixtures("no_classical")
@pytest.mark.parametrize("span", [(-0.2, 0.05), (-0.1, 0.1), (-0.06, 0.02)])
def test_short_epochs(head, one_focus, span):
    raw, truth = one_focus
    epochs = cut(raw, *span, baseline=None)
    groups = smooth_spikes(epochs, head.forward, head.cov, **QUIET)
    found = groups[0].result.sources[0].peak_position
    assert len(groups) == 1 and distance(found, truth.foci[0][0].position) < 0.01
    assert ("no_baseline" in helpers.codes(groups[0].result)) == (span[0] > -0.1)
    assert ("not_aligned" in helpers.codes(groups)) == (span[1] < 0.03)
    with pytest.raises(ValueError, match="too short to hold a simulated"):
        groups.check_accuracy()


@pytest.mark.usefixtures("no_classical")
def test_unusable_spikes_keep_the_callers_numbering(head, one_focus):
    raw = one_focus[0].copy()
    marks = raw.annotations.onset.copy()
    raw.annotations.append(marks[3], 0.1, "BAD_move")
    raw[4, raw.time_as_index(marks[6])[0]] = np.nan
    raw[9, :] = 0.0
    epochs = cut(raw, proj=False)[1:]
    labels = ["b"] * 4 + ["<a>"] * 7
    with pytest.warns(RuntimeWarning) as caught:
        groups = smooth_spikes(epochs, head.forward, groups=labels, rng=0)
    assert any("2 spike(s) failed: 2, 5" in str(x.message) for x in caught)
    assert "BAD_move" in groups.failures[2] and raw.ch_names[4] in groups.failures[5]
    assert groups["b"].indices.tolist() == [0, 1, 3]
    assert groups["<a>"].indices.tolist() == [4, 6, 7, 8, 9, 10]
    assert groups[0].evoked.info["bads"] == [raw.ch_names[9]]
    assert len(epochs.events) == 11 and not epochs.info["bads"]


@pytest.mark.usefixtures("no_classical")
def test_event_names_as_groups_and_a_group_with_no_source(head, one_focus):
    raw = one_focus[0].copy()
    raw.annotations.append(raw.annotations.onset + 0.45, 0.0, "nothing")
    groups = smooth_spikes(
        cut(raw, -0.35), head.forward, head.cov, groups="events", **QUIET
    )
    table = groups.to_data_frame()
    assert table["group"].tolist() == ["spike", "nothing"]
    assert table["source"].isna().tolist() == [False, True]
    assert groups["nothing"].order == [] and np.isnan(groups["nothing"].scatter)
    assert groups.check_accuracy(n_runs=1, **QUIET)["group"].tolist() == ["spike"]


def test_template_head_for_electrodes_without_positions(
    head, one_focus, cache_dir, monkeypatch
):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
    info = mne.create_info([f"EEG {x.upper()}-REF" for x in names], 250.0, "eeg")
    raw = mne.io.RawArray(one_focus[0].get_data(names), info, verbose="error")
    raw.set_annotations(one_focus[0].annotations)
    fwd = make_template_forward(info, spacing=0.015, verbose="error")
    groups = smooth_spikes(cut(raw), fwd, **QUIET)
    assert groups.conductor == "the template's BEM"
    true = one_focus[1].foci[0][0].position
    assert distance(groups[0].classical_dipole.pos[1], true) < 0.015


@pytest.mark.parametrize(
    "kind, conductor",
    [("mag", "leadfield"), (["meg", "eeg"], "leadfield"), ("eeg", "electrodes")],
)
def test_classical_dipole_in_a_fitted_sphere(
    small_evoked, small_forward, small_cov, small_source, kind, conductor
):
    evoked = small_evoked.copy().pick(kind)
    epochs = mne.EpochsArray(evoked.data[None], evoked.info, tmin=-0.3, verbose="error")
    groups = smooth_spikes(epochs, small_forward, small_cov, **QUIET)
    assert groups.conductor == f"a sphere fitted to the {conductor}"
    true = small_forward["source_rr"][small_source[0]]
    # The electrodes' sphere is not the one that the data were made in.
    limit = 0.01 if conductor == "electrodes" else 0.005
    assert distance(groups[0].classical_dipole.pos[1], true) < limit


def test_compensated_ctf_with_offsets_and_a_short_baseline(data_dir):
    evoked = mne.read_evokeds(data_dir / "ctf-ave.fif", 0, verbose="error")
    start = evoked.times[0] - 0.04
    epochs = mne.EpochsArray(
        evoked.data[None], evoked.info, tmin=start, verbose="error"
    )
    fwd = make_template_forward(epochs.info, spacing=0.015, verbose="error")
    cov = mne.make_ad_hoc_cov(epochs.info, verbose="error")
    (group,) = smooth_spikes(epochs, fwd, cov, tmin=-0.025, tmax=0.002, **QUIET)
    assert distance(group.classical_dipole.pos[1], (-0.059, 0.005, 0.094)) < 0.01


def test_real_spikes_are_left_temporal(data_dir):
    epochs = mne.read_epochs(data_dir / "spikes-epo.fif", verbose="error")
    fwd = make_template_forward(epochs.info, head="sphere", verbose="error")
    (group,) = smooth_spikes(epochs, fwd, **QUIET)
    places = epochs.get_montage().get_positions()["ch_pos"]
    assert group.result.sources
    for found in (group.result.sources[0].peak_position, group.classical_dipole.pos[1]):
        nearest = min(places, key=lambda name: distance(places[name], found))
        assert nearest in ("T7", "T9", "FT7", "FT9") and found[0] < -0.02


@pytest.mark.parametrize(
    "options, error, message",
    [
        (dict(groups="each"), ValueError, '"auto", "events" or one label'),
        (dict(groups=[1, 2]), ValueError, r"\(12\), got 2 labels"),
        (dict(tmin=-70), ValueError, "Times are in seconds"),
        (dict(tmin=0.1), ValueError, "Set both tmin and tmax"),
        (dict(baseline=(None, -0.59)), ValueError, "too short"),
        (dict(align="no"), TypeError, "True or False"),
        (dict(bem="bem-sol.fif"), TypeError, "read_bem_solution"),
        (dict(bem=mne.make_sphere_model(head_radius=None)), ValueError, "skull"),
        (dict(checkpoint="folder"), ValueError, "single_spikes=True"),
        (dict(n_jobs=0), ValueError, "n_jobs"),
        (dict(rng=-1), ValueError, "rng"),
        (dict(cov="cov.fif"), TypeError, "read_cov"),
    ],
)
def test_bad_options(head, one_focus, options, error, message):
    with pytest.raises(error, match=message):
        smooth_spikes(cut(one_focus[0]), head.forward, verbose="error", **options)


def test_bad_epochs(head, one_focus):
    raw = one_focus[0]
    for epochs, error, message in [
        (raw, TypeError, "mne.Epochs"),
        (cut(raw).average(), TypeError, "smooth_dipoles"),
        (cut(raw, 0, 0.3, baseline=None), ValueError, "must hold the rise"),
        (cut(raw, -0.06, 0.06), ValueError, "too little background.*pass cov"),
        (cut(raw, reject=dict(eeg=1e-9)), ValueError, "None of the 12"),
    ]:
        with pytest.raises(error, match=message):
            smooth_spikes(epochs, head.forward, verbose="error")
