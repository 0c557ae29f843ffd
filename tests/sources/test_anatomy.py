"""A result's anatomy, in tables and in words."""

import shutil
from dataclasses import replace

import h5py
import helpers
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_dipsmooth import SmoothedDipoles, read_result, smooth_dipoles
from mne_dipsmooth._atlas.naming import name_points
from mne_dipsmooth._cli.summary import say_sources
from mne_dipsmooth._heads.mri.labels import Region
from mne_dipsmooth._report.content import summary, tables
from mne_dipsmooth._report.content.findings import list_findings
from mne_dipsmooth._sources.queries.anatomy import (
    describe_anatomy,
    describe_gyri,
    sum_by_anatomy,
)

LEFT_TEMPORAL = (-0.05, -0.02, -0.01)  # surface RAS


def smooth_one(info, fwd, cov, place):
    to_head = fwd["mri_head_t"]
    point = helpers.nearest_point(fwd, mne.transforms.apply_trans(to_head, place))
    source = (point, (0, 60e-9, 0), helpers.pulse())
    evoked = helpers.simulate(info, fwd, cov, [source], nave=20)
    return smooth_dipoles(evoked, fwd, cov, tmin=-0.06, tmax=0.04, rng=0)


@pytest.fixture(scope="module")
def on_template(meg_info):
    """Marked as a template and with even weights, as the first release made it."""
    trans = mne.transforms.translation(0, -0.02, -0.03)
    trans = mne.transforms.Transform("head", "mri", trans)
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(
            pos=10.0, sphere=(0, -0.02, 0.01, 0.075), exclude=1.0
        )
        sphere = mne.make_sphere_model((0, 0, 0.04), None)
        fwd = mne.make_forward_solution(meg_info, trans, src, sphere)
    fwd["src"][0]["subject_his_id"] = "dipsmooth-template"
    return smooth_one(meg_info, fwd, helpers.make_cov(meg_info), LEFT_TEMPORAL)


@pytest.fixture(scope="module")
def on_sample(sample_auditory, sample_forward, sample_cov):
    info = helpers.pick(sample_auditory.info, "grad")
    return smooth_one(info, sample_forward, sample_cov, (-0.05, 0.0, 0.0))


@pytest.fixture(scope="module")
def sample(data_dir):
    return {"subject": "sample", "subjects_dir": data_dir / "sample/subjects"}


def table_of(**probabilities):
    regions = {
        "pole": ("left", "temporal", "polar", "temporal pole"),
        "tip": ("left", "temporal", "polar", "superior temporal"),
        "base": ("left", "temporal", "basal", "fusiform"),
        "side": ("left", "temporal", "lateral", "superior temporal"),
        "front": ("right", "frontal", "orbital", "medial orbitofrontal"),
        "stem": ("", "brainstem", "", "brainstem"),
    }
    names = pd.DataFrame([regions[x] for x in probabilities], columns=Region._fields)
    return sum_by_anatomy(names, np.array(list(probabilities.values())))


@pytest.mark.parametrize(
    "probabilities, text",
    [
        (
            dict(pole=0.3, tip=0.22, base=0.31, side=0.09, front=0.08),
            "left temporal 0.92 (polar 0.5, basal 0.3)",
        ),
        (  # the likeliest lobe need not hold the likeliest gyrus
            dict(pole=0.27, tip=0.3, front=0.43),
            "left temporal 0.57 (polar 0.5), right frontal 0.43",
        ),
        (dict(pole=1.0), "left temporal >0.99 (polar 0.9)"),
        (dict(stem=0.8, base=0.2), "brainstem 0.80, left temporal 0.20"),
    ],
)
def test_summary(probabilities, text):
    assert describe_anatomy(table_of(**probabilities)) == text


def test_sums_of_any_value():
    names = pd.DataFrame([list("abcd"), list("efgh")] * 2, columns=Region._fields)
    table = sum_by_anatomy(names, np.array([0, 2.0, 0, 3.0]), "area")
    assert list(table.columns) == [*Region._fields, "area"]
    assert table.values.tolist() == [[*"efgh", 5.0]]
    text = describe_gyri(table_of(tip=0.3, side=0.3, base=0.35, stem=0.05))
    assert text == "left superior temporal 0.60, left fusiform 0.35"


def test_every_output_tells_the_same(on_template, tmp_path, capsys):
    table = on_template.anatomy()
    assert_allclose(table["probability"].sum(), 1)
    assert table["probability"].is_monotonic_decreasing
    lobe = table.groupby(["side", "lobe"])["probability"].sum()["left", "temporal"]
    assert lobe > 0.8
    text = describe_anatomy(table)
    assert text.startswith("left temporal") and "(lateral" in text
    say_sources(on_template)
    assert text in capsys.readouterr().out and text in repr(on_template)
    (finding,) = list_findings(on_template)
    names = name_points(on_template._record.grid, "template", None)
    assert text in summary.describe(finding, None, finding.signal(), names)[1]
    assert "left superior temporal" in str(tables.source_table(finding, None))
    (tsv,) = on_template.export(tmp_path, formats="tsv")
    for frame in (on_template.to_data_frame(), pd.read_csv(tsv, sep="\t")):
        row = frame.iloc[0]
        assert row["peak_anatomy"] == text
        places = row[["peak_side", "peak_lobe", "peak_part"]].tolist()
        assert places == ["left", "temporal", "lateral"]
        assert_allclose(row["peak_lobe_probability"], lobe, atol=1e-4)
        onset = on_template.anatomy(0, on_template.sources[0].onset)
        assert row["onset_anatomy"] == describe_anatomy(onset)


def test_region_probability_in_words(on_template):
    peak = np.abs(on_template.times - on_template.sources[0].peak_time).argmin()
    table = on_template.anatomy()
    for name, query in {
        "left temporal": "side == 'left' and lobe == 'temporal'",
        "left lateral temporal": "lobe == 'temporal' and part == 'lateral'",
        "middle temporal gyrus": "gyrus == 'middle temporal'",
        "right": "side == 'right'",
    }.items():
        expected = table.query(query)["probability"].sum()
        assert_allclose(on_template.region_probability(name)[peak], expected, atol=0.03)
    assert_array_equal(
        on_template.region_probability(["left temporal", "right temporal"]),
        on_template.region_probability("temporal"),
    )
    assert on_template.region_probability("Right-Hippocampus").max() < 0.01
    with pytest.raises(ValueError, match="Did you mean 'left temporal'"):
        on_template.region_probability("left temprol")


def test_a_version_1_file_has_its_anatomy(on_template, tmp_path):
    on_template.save(tmp_path / "x.h5")
    with h5py.File(tmp_path / "x.h5", "r+") as file:
        assert "weights" not in file["grid"]
        file.attrs["version"] = 1
    assert read_result(tmp_path / "x.h5").anatomy().equals(on_template.anatomy())


def test_no_source_keeps_the_columns(on_template):
    empty = SmoothedDipoles(replace(on_template._record, sources=[]))
    assert list(empty.to_data_frame()) == list(on_template.to_data_frame())
    assert "0 source(s)" in repr(empty)


def test_a_sphere_has_no_anatomy(on_template):
    record = on_template._record
    grid = replace(record.grid, mri_head_t=np.eye(4))
    result = SmoothedDipoles(replace(record, grid=grid))
    assert "temporal" not in repr(result)
    assert "peak_lobe" not in result.to_data_frame()
    with pytest.raises(ValueError, match="no anatomy, such as a sphere"):
        result.anatomy()


def test_a_subject_with_no_gyri(on_sample, sample):
    row = on_sample.to_data_frame(**sample).iloc[0]
    assert (row["peak_side"], row["peak_lobe"]) == ("left", "temporal")
    assert pd.isna(row["peak_gyrus"]) and pd.isna(row["peak_gyrus_probability"])
    assert on_sample.region_probability("left temporal", **sample).max() > 0.8
    with pytest.raises(ValueError, match="is a gyrus, and the subject's segm"):
        on_sample.region_probability("left superior temporal", **sample)
    with pytest.raises(ValueError, match="Pass subject and subjects_dir"):
        on_sample.anatomy()


def test_a_subject_with_less(on_sample, sample, tmp_path):
    (tmp_path / "bare/mri").mkdir(parents=True)
    bare = {"subject": "bare", "subjects_dir": tmp_path}
    assert "peak_lobe" not in on_sample.to_data_frame(**bare)
    with pytest.raises(FileNotFoundError, match="neither aparc.aseg.mgz nor aseg"):
        on_sample.anatomy(**bare)
    shutil.copy(sample["subjects_dir"] / "sample/mri/aseg.mgz", tmp_path / "bare/mri")
    assert describe_anatomy(on_sample.anatomy(**bare)).startswith("left cortex")
    with pytest.raises(ValueError, match="has no lobes"):
        on_sample.region_probability("left temporal", **bare)
