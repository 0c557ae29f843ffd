"""The rivals' fields and evidence, against exact answers."""

from dataclasses import replace

import helpers
import mne
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.spatial.distance import cdist

from mne_dipsmooth import (
    DipolePrior,
    ExpectedSource,
    make_template_forward,
    smooth_dipoles,
)
from mne_dipsmooth._diagnostics import artefacts
from mne_dipsmooth._diagnostics.constants import THRESHOLDS
from mne_dipsmooth._diagnostics.outside import outside_fields
from mne_dipsmooth._inputs.channels import monitor_kinds
from mne_dipsmooth._inputs.head import prepare_head
from mne_dipsmooth._screening.artefact_fields import dipole_fields


def _exact(info, places):
    src = mne.setup_volume_source_space(
        pos={"rr": places, "nn": places}, verbose="error"
    )
    fwd = mne.make_forward_solution(
        info, None, src, helpers.make_sphere(), verbose="error"
    )
    return fwd["sol"]["data"].T.reshape(len(places), 3, -1)


@pytest.mark.parametrize("kind", ["mag", "grad"])
def test_meg_fields_are_those_of_mne(small_info, kind):
    info, places = helpers.pick(small_info, kind), np.array([[0.03, 0.05, 0.02]])
    ours = dipole_fields(info, places, np.array(helpers.SPHERE_CENTRE))
    assert norm(ours - _exact(info, places)) < 0.05 * norm(ours)


@pytest.mark.parametrize("kind", ["grad", "eeg"])
def test_the_forward_solution_is_continued(small_info, small_forward, small_cov, kind):
    info = helpers.pick(small_info, kind)
    upper = small_forward["source_rr"][:, 2] > 0.03
    vertices = [small_forward["src"][0]["vertno"][upper]]
    part = mne.VolSourceEstimate(np.ones((upper.sum(), 1)), vertices, 0, 1)
    fwd = mne.forward.restrict_forward_to_stc(small_forward, part)
    head = prepare_head(info, fwd, small_cov)
    places, fields = outside_fields(head)
    inside = norm(places - helpers.SPHERE_CENTRE, axis=1) < 0.06
    assert inside.sum() > 50
    assert cdist(places, fwd["source_rr"]).min() > 0.012
    exact = _exact(info, places[inside]) @ head.projector
    errors = norm(fields[inside] - exact, axis=(1, 2)) / norm(exact, axis=(1, 2))
    assert np.median(errors) < 0.06  # MEG has 5%, of which point coils give 3


def test_a_whole_brain_has_no_outside(eeg_info, small_forward, small_cov):
    assert not len(outside_fields(prepare_head(eeg_info, small_forward, small_cov))[0])


def test_rivals_scale_with_a_child_s_head(meg_info, small_cov):
    info, size = helpers.pick(meg_info, "grad"), 0.8
    adult = make_template_forward(info, head="template", spacing=0.012)["source_rr"]
    for point in info["dig"]:
        point["r"] = size * point["r"]
    sphere = mne.make_sphere_model(size * np.array([0, 0.005, 0.045]), None)

    def outside(points):
        src = mne.setup_volume_source_space(pos={"rr": points, "nn": points})
        fwd = mne.make_forward_solution(info, None, src, sphere)
        return outside_fields(prepare_head(info, fwd, small_cov))[0]

    child = size * adult
    assert not len(outside(child))
    places = outside(child[child[:, 2] > 0.03])
    gaps = cdist(places, child).min(axis=1)
    assert len(places) > 50 and np.quantile(gaps, 0.9) < 0.01


@pytest.mark.parametrize(("is_blink", "expected"), [(False, ""), (True, "eyes")])
def test_in_meg_the_field_decides_over_the_eog(
    meg_info, small_forward, small_cov, is_blink, expected
):
    point = helpers.nearest_point(small_forward, (-0.05, 0.035, 0.02))
    spike = [] if is_blink else [(point, (0, 3e-8, 3e-8), helpers.pulse())]
    evoked = helpers.simulate(meg_info, small_forward, small_cov, spike, nave=20)
    wave = helpers.pulse()(evoked.times)
    if is_blink:
        eyes = np.array([[0.03, 0.075, 0.005], [-0.03, 0.075, 0.005]])
        field = dipole_fields(meg_info, eyes, np.array([0, 0.02, 0.02]))[:, 2].sum(0)
        evoked.data += 5e-8 * np.outer(field, wave)
    eog = mne.create_info(["EOG"], meg_info["sfreq"], "eog")
    eog = mne.EvokedArray(100e-6 * wave[None], eog, evoked.tmin, nave=20)
    evoked.add_channels([eog], force_update_info=True)
    options = dict(tmin=-0.06, rng=0, verbose="error")
    result = smooth_dipoles(evoked, small_forward, small_cov, **options)
    assert result.sources[0].artefact == expected


def test_a_blink_contradicts_no_expected_source(eeg_info, small_forward, small_cov):
    evoked = helpers.simulate(eeg_info, small_forward, small_cov, [])
    eyes = np.array([[0.03, 0.075, 0.005], [-0.03, 0.075, 0.005]])
    field = dipole_fields(eeg_info, eyes)[:, 2].sum(0)
    evoked.data += 5e-8 * np.outer(field, helpers.pulse()(evoked.times))
    expect = ExpectedSource(time=0, near=(0.04, -0.04, 0.07), within=0.015)
    options = dict(tmin=-0.06, expect=expect, rng=0, verbose="error")
    result = smooth_dipoles(evoked, small_forward, small_cov, **options)
    assert {x.artefact for x in result.sources[1:]} == {"eyes"}
    assert result.sources[0].probability < THRESHOLDS.contradicted
    assert "expected_source_unconfirmed" in helpers.codes(result)


def test_evidence_against_a_plain_twin():
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((12, 3))
    y = fields @ [2, 1, 0] + rng.standard_normal(12)
    plain = []
    for power in artefacts._SIZES[artefacts._SIZES < np.sqrt(12) / 0.1] ** 2:
        cov = np.eye(12) + power * fields @ fields.T
        ratio = y @ np.linalg.solve(cov, y) / (y @ y)
        plain.append(-6 * np.log(ratio) - np.linalg.slogdet(cov)[1] / 2)
    assert artefacts.log_evidence(y, fields) == pytest.approx(max(plain))


def test_monitors_are_known_by_type_or_name():
    names = ["EKG1", "X", "EEG LOC-REF", "Clock", "Fp1", "EOG marker"]
    info = mne.create_info(names, 100, ["misc", "eog", "eeg", "misc", "eeg", "stim"])
    assert monitor_kinds(info) == {"EKG1": "heart", "X": "eyes", "EEG LOC-REF": "eyes"}


def test_many_sources_are_judged_with_few_subsets(
    meg_info, small_forward, small_cov, monkeypatch
):
    """All sources count as having like courses."""
    sizes, winner = [], artefacts._winner

    def counting(y, own, others, rivals):
        sizes.append(len(others))
        return winner(y, own, others[:1], rivals)

    monkeypatch.setattr(artefacts, "_winner", counting)
    angles = np.arange(7) * 2 * np.pi / 7
    dipoles = [
        (
            helpers.nearest_point(
                small_forward, (0.05 * np.cos(x), 0.05 * np.sin(x), 0.08)
            ),
            (-1e-7 * np.sin(x), 1e-7 * np.cos(x), 0),
            helpers.pulse(0.03 * k, 0.006),
        )
        for k, x in enumerate(angles)
    ]
    evoked = helpers.simulate(meg_info, small_forward, small_cov, dipoles, tmax=0.22)
    monkeypatch.setattr(artefacts, "THRESHOLDS", replace(THRESHOLDS, together=-1))
    options = dict(tmin=-0.06, prior=DipolePrior(diffusion=0), rng=0, verbose="error")
    smooth_dipoles(evoked, small_forward, small_cov, **options)
    assert len(sizes) > 5 and max(sizes) == 4


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_blink_before_a_spike_is_not_where_it_starts(eeg_info, tmp_path):
    fwd, cov = make_template_forward(eeg_info), helpers.make_cov(eeg_info)
    point = helpers.nearest_point(fwd, focus := np.array([-0.055, 0.01, 0.04]))
    spike = (point, (-40e-9, 0, 0), helpers.pulse())
    evoked = helpers.simulate(eeg_info, fwd, cov, [spike], tmin=-0.5)
    eyes = np.array([[-0.032, 0.08, 0.0], [0.032, 0.08, 0.0]])
    blink = dipole_fields(fwd["info"], eyes)[:, 2].sum(0)
    course = helpers.pulse(-0.08, 0.02)(evoked.times)
    evoked.data += 8e-6 * np.outer(blink / np.abs(blink).max(), course)
    result = smooth_dipoles(evoked, fwd, cov, tmin=-0.16, rng=0)
    flagged = [k for k, x in enumerate(result.sources) if x.artefact]
    assert "widespread_field" not in dict(result.diagnostics)
    assert flagged and all(result.sources[k].onset < -0.08 for k in flagged)
    assert norm(result.onset_map().data[:, 0] @ fwd["source_rr"] - focus) < 0.02
    assert result.region_probability(fwd["source_rr"][:, 1] > 0.06).max() < 0.2
    names = {x.name for x in result.export(tmp_path, formats="dip")}
    assert names and not names & {f"source-{k}.dip" for k in flagged}
