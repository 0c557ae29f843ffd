"""Regions, contacts, conditions and groups."""

import helpers
import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

from mne_dipsmooth import (
    DipoleSmoother,
    make_template_forward,
    smooth_dipoles,
    write_report,
)
from mne_dipsmooth._atlas.mni import template_space

WINDOW = dict(tmin=-0.04, tmax=0.02)


@pytest.fixture(scope="module", autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def sample(data_dir):
    return dict(subject="sample", subjects_dir=data_dir / "sample/subjects")


@pytest.fixture(scope="module")
def simulate(sample_auditory, sample_forward, sample_cov):
    info = helpers.pick(sample_auditory.info, "grad")
    smoother = DipoleSmoother(
        info, sample_forward, sample_cov, max_dipoles=2, position_error=0.005
    )

    def run(place, peak=0.0, rng=0):
        point = helpers.nearest_point(sample_forward, place)
        source = point, (0, 8e-8, 0), helpers.pulse(peak, 0.008)
        evoked = helpers.simulate(info, sample_forward, sample_cov, [source], rng=rng)
        return smoother.fit(evoked, rng=rng, **WINDOW)

    return run


@pytest.fixture(scope="module")
def left(simulate):
    return simulate((-0.05, 0.01, 0.06))


@pytest.fixture(scope="module")
def peak(left, sample):
    """The source's place in each frame, in mm."""
    anatomy = left._record.find_anatomy(**sample)
    surface = 1e3 * left._record.grid.to_mri(left.sources[0].peak_position)
    return dict(
        surface=surface,
        scanner=anatomy.to_scanner(surface),
        mni305=anatomy.to_mni(surface),
    )


def ball(centre, radius):
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = np.subtract(centre, 30)
    inside = np.linalg.norm(2 * np.indices((31, 31, 31)) - 30, axis=0) <= radius
    return nibabel.Nifti1Image(inside.astype(np.uint8), affine)


def test_regions(left, peak, sample):
    at = peak["scanner"]
    masks = {
        "wide": ball(at, 25),
        "small": ball(at, 4),
        "far": ball(at + [60, 0, 0], 10),
    }
    table = left.near_regions(masks, **sample)
    assert table["source"].isna().sum() == 3
    rows = table.query("source == 0 and event == 'peak'").set_index("region")
    assert rows["inside"]["wide"] > 0.99 and rows["within_10mm"]["far"] == 0
    assert 0.02 < rows["inside"]["small"] < 0.4 < 0.8 < rows["within_10mm"]["small"]
    assert rows["distance_low"]["far"] < 0.05 < rows["distance_high"]["far"] < 0.065


def test_contacts_in_every_frame(left, peak, sample, tmp_path):
    def nearest(frame, offsets):
        rows = [[name, *(peak[frame] + [x, 0, 0])] for name, x in offsets.items()]
        lines = [",".join(map(str, row)) for row in [["name", *"xyz"], *rows]]
        (tmp_path / "a.csv").write_text("\n".join(lines))
        return left.near_contacts(tmp_path / "a.csv", frame, **sample).query(
            "event == 'peak'"
        )

    for frame in peak:
        rows = nearest(frame, {"D": 60, "C": 40, "A": 0, "B": 20})
        assert rows["contact"].tolist() == ["A", "B", "C"]
        assert rows["distance"].iloc[0] < 0.01 and rows["far_from_all"].iloc[0] < 0.05
    assert nearest("scanner", {"D": 60, "E": 80})["far_from_all"].min() > 0.99
    with pytest.raises(ValueError, match="outside the head: Z. "):
        nearest("scanner", {"A": 0, "Z": -70})


def test_bad_regions_are_refused_by_name(left, peak, sample):
    for mask, match in [
        (ball(peak["scanner"] - [70, 0, 0], 10), "region 'it' lies outside the head"),
        (ball(peak["scanner"], -1), "region 'it' is empty"),
        ("nothing.nii", "Cannot read the region 'it'"),
    ]:
        with pytest.raises(ValueError, match=match):
            left.near_regions({"it": mask}, **sample)
    with pytest.raises(ValueError, match="need the person's T1"):
        left.near_regions({"it": ball(peak["scanner"], 5)})


def test_conditions(left, simulate):
    again = [simulate((-0.05, 0.01, 0.06), rng=rng) for rng in range(1, 11)]
    apart = [left.distance_probability(0, 0, other=x) for x in again]
    assert np.sum(np.array(apart) > 0.9) <= 1
    # The shift of 5 mm per axis counts only between two heads.
    two = [left.distance_probability(0, 0, other=x, same_head=False) for x in again]
    assert np.mean(two) > np.mean(apart) + 0.2
    moved = simulate((-0.05, -0.01, 0.075), peak=-0.012)
    assert left.distance_probability(0, 0, other=moved) > 0.9
    assert moved.order_probability(0, 0, other=left) > 0.9
    assert left.order_probability(0, 0, other=moved) < 0.05


def test_visual_fields_are_different_places(sample_evokeds, sample_forward, sample_cov):
    evokeds = [
        x.copy().pick("meg").filter(None, 40).apply_baseline((None, 0))
        for x in sample_evokeds[2:]
    ]
    smoother = DipoleSmoother(evokeds[0].info, sample_forward, sample_cov)
    left, right = (smoother.fit(x, tmin=0.06, tmax=0.16, rng=0) for x in evokeds)
    assert left.distance_probability(0, 0, other=right) > 0.9


def test_two_people_come_together_in_mni(data_dir, meg_info, small_cov):
    place, peaks = np.array([-0.05, -0.02, 0.01]), []
    sphere = mne.make_sphere_model(helpers.SPHERE_CENTRE, None)
    for subject, folder in [("sample", "sample/subjects"), ("sample_ecog", "cortex")]:
        given = dict(subject=subject, subjects_dir=data_dir / folder)
        from_mni = np.linalg.inv(mne.read_talxfm(**given)["trans"])
        skull = data_dir / folder / subject / "bem/inner_skull.surf"
        src = mne.setup_volume_source_space(
            pos=7.0, surface=skull, mindist=8, add_interpolator=False, **given
        )
        shift = helpers.SPHERE_CENTRE - src[0]["rr"][src[0]["vertno"]].mean(0)
        trans = mne.Transform("mri", "head", mne.transforms.translation(*shift))
        fwd = mne.make_forward_solution(meg_info, trans, src, sphere)
        point = helpers.nearest_point(fwd, apply_trans(from_mni, place) + shift)
        evoked = helpers.simulate(
            meg_info, fwd, small_cov, [(point, (0, 5e-8, 0), helpers.pulse())]
        )
        result = smooth_dipoles(evoked, fwd, small_cov, rng=0, **WINDOW)
        stc = result.to_mni(**given)
        assert_allclose(stc.data.sum(0), result.stc.data.sum(0), rtol=1e-4)
        mass = stc.copy().crop(0, 0).data[:, 0]
        peaks.append(mass @ template_space()["rr"][stc.vertices[0]] / mass.sum())
    assert np.linalg.norm(peaks[0] - peaks[1]) < 0.01
    assert np.linalg.norm(peaks - place, axis=1).max() < 0.008
    with pytest.raises(ValueError, match="MNI space needs"):
        result.to_mni()


def test_the_template_is_already_in_mni(eeg_info, small_cov):
    fwd = make_template_forward(eeg_info)
    source = (
        helpers.nearest_point(fwd, (-0.05, 0.01, 0.06)),
        (0, 5e-8, 0),
        helpers.pulse(),
    )
    evoked = helpers.simulate(eeg_info, fwd, small_cov, [source])
    result = smooth_dipoles(evoked, fwd, small_cov, rng=0, **WINDOW)
    assert_allclose(result.to_mni().data, result.stc.data, atol=1e-4)
    mask = ball(1e3 * result._record.grid.to_mri(result.sources[0].peak_position), 29)
    with pytest.raises(ValueError, match="not in MNI space"):
        result.near_regions({"lesion": mask})
    mask.set_sform(mask.affine, "mni")
    mask.dataobj[:10] = 0
    assert result.near_regions({"lesion": mask})["within_10mm"].iloc[-1] > 0.9


def test_a_report_of_conditions(left, simulate, sample, tmp_path):
    results = {"<b>$a^$": left, "back": simulate((-0.05, -0.02, 0.075))}
    page = write_report(results, tmp_path / "a.html", pdf=True, **sample).read_text(
        "utf-8"
    )
    assert "&lt;b&gt;$a^$ and back peak over 10 mm apart" in page and "<b>$" not in page
    with pytest.raises(ValueError, match="from 1 to 6 results"):
        write_report({}, tmp_path / "b.html")
