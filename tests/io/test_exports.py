"""Dipole files, the table and the images."""

import shutil
from dataclasses import replace
from pathlib import Path

import helpers
import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from mne_dipsmooth import SmoothedDipoles, read_result, smooth_dipoles
from mne_dipsmooth._io import export
from mne_dipsmooth._io.tables import coordinate_table, write_tsv
from mne_dipsmooth.datasets import make_demo_head

OPTIONS = dict(tmin=-0.048, tmax=0.02, rng=0, verbose="error")
LEFT, RIGHT = (-0.05, 0.01, 0.06), (0.045, 0.0, 0.08)


def smooth(info, fwd, cov, places, moment=(0, 2e-7, 0)):
    """Smooth dipoles of which the first is the strongest, and starts first."""
    sources = [
        (
            helpers.nearest_point(fwd, place),
            np.array(moment) / (1 + k),
            helpers.pulse(0.016 * k - 0.012, 0.012),
        )
        for k, place in enumerate(places)
    ]
    evoked = helpers.simulate(info, fwd, cov, sources, nave=10)
    result = smooth_dipoles(evoked, fwd, cov, max_dipoles=len(places) or 1, **OPTIONS)
    assert len(result.sources) == len(places)
    return result


def changed(result, **fields):
    return SmoothedDipoles(replace(result._record, **fields))


def read_table(folder):
    return pd.read_csv(folder / "sources.tsv", sep="\t")


def coordinates(table, prefix):
    return table[[f"{prefix}_{axis}_mm" for axis in "xyz"]].to_numpy()


def read_image(path):
    image = nibabel.load(path)
    return np.asarray(image.dataobj), image.affine


@pytest.fixture(scope="module")
def sample(data_dir):
    return dict(subject="sample", subjects_dir=data_dir / "sample/subjects")


@pytest.fixture(scope="module")
def on_sample(sample_auditory, sample_forward, sample_cov):
    info = helpers.pick(sample_auditory.info, "grad")
    return smooth(info, sample_forward, sample_cov, [LEFT, RIGHT])


@pytest.fixture(scope="module")
def exported(on_sample, sample, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "new" / "folder"
    assert sorted(on_sample.export(folder, **sample)) == sorted(folder.iterdir())
    return folder


@pytest.fixture(scope="module")
def head(cache_dir):
    return make_demo_head(cache_dir, eeg=False)


@pytest.fixture(scope="module")
def demo(head):
    return dict(subject=head.subject, subjects_dir=head.subjects_dir)


@pytest.fixture(scope="module")
def two(head):
    return smooth(head.info, head.forward, head.cov, [LEFT, RIGHT])


@pytest.fixture(scope="module")
def none(head):
    return smooth(head.info, head.forward, head.cov, [])


@pytest.mark.parametrize("suffix", ["dip", "bdip"])
def test_dipole_files(two, tmp_path, suffix):
    paths = two.export(tmp_path, formats=suffix)
    assert [x.name for x in paths] == [f"source-0.{suffix}", f"source-1.{suffix}"]
    for path, dipole in zip(paths, two.dipoles, strict=True):
        back = mne.read_dipole(path)
        assert_allclose(back.times, dipole.times, atol=5e-5)
        assert_allclose(back.pos, dipole.pos, atol=1e-5)
        assert_allclose(back.amplitude, dipole.amplitude, atol=1e-12)
        assert_allclose(back.ori, dipole.ori, atol=0.01)
        assert_allclose(back.gof, dipole.gof, atol=0.01)
        assert_allclose(back.conf["depth"], dipole.conf["depth"], atol=1e-4)


@pytest.mark.parametrize("suffix", ["dip", "bdip"])
def test_dipole_of_no_strength(two, tmp_path, suffix):
    source = two._record.sources[0]
    silent = changed(two, sources=[replace(source, moments=0 * source.moments)])
    back = mne.read_dipole(silent.export(tmp_path, formats=[suffix])[0])
    assert np.isfinite(back.ori).all() and back.amplitude.max() < 1e-14


def test_frames_agree_with_mne(on_sample, exported, sample, data_dir):
    table = read_table(exported)
    trans = mne.read_trans(data_dir / "sample/sample-trans.fif")
    for event in ("onset", "half_rise", "peak"):
        places = np.array([getattr(x, f"{event}_position") for x in on_sample.sources])
        arguments = dict(pos=places, mri_head_t=trans, **sample)
        for frame, expected in [
            ("head", 1e3 * places),
            ("surface_ras", mne.head_to_mri(**arguments, kind="mri")),
            ("scanner_ras", mne.head_to_mri(**arguments, kind="ras")),
            ("mni", mne.head_to_mni(**arguments)),
        ]:
            assert_allclose(coordinates(table, f"{event}_{frame}"), expected, atol=0.01)
    gap = coordinates(table, "peak_scanner_ras") - coordinates(
        table, "peak_surface_ras"
    )
    assert_allclose(np.linalg.norm(gap, axis=1), 29, atol=0.5)
    assert table["peak_label"].tolist() == [
        "Left-Cerebral-Cortex",
        "Right-Cerebral-Cortex",
    ]
    assert table["peak_mni_x_mm"][0] < -30 < 30 < table["peak_mni_x_mm"][1]
    assert_allclose(table["peak_time_ms"], (-12, 4), atol=4)
    source = on_sample.sources[0]
    assert_allclose(table["peak_amplitude_nAm"][0], 1e9 * source.peak_amplitude, 1e-5)
    assert_allclose(table["region_volume_cm3"][0], 1e6 * source.region_volume, 1e-3)


def test_images_are_on_the_t1(exported, sample):
    t1 = nibabel.load(sample["subjects_dir"] / "sample/mri/T1.mgz")
    paths = list(exported.glob("*.nii.gz"))
    assert len(paths) == 2 + 2 * 3
    for path in paths:
        image = nibabel.load(path)
        values = np.asarray(image.dataobj)
        assert image.shape == t1.shape and image.header.get_xyzt_units()[0] == "mm"
        for affine, code in (image.get_qform(True), image.get_sform(True)):
            assert code == 1
            assert_allclose(affine, t1.affine, atol=1e-3)
        assert values.min() == 0 and 0 < values.max() <= 1
        assert ("region" in path.name) == (values.dtype == np.uint8)


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("onset", LEFT),
        ("source-0-probability", LEFT),
        ("source-0-peak-region", LEFT),
        ("source-1-probability", RIGHT),
        ("source-1-onset-region", RIGHT),
    ],
)
def test_images_show_the_true_place(exported, sample, sample_forward, name, place):
    truth = sample_forward["source_rr"][[helpers.nearest_point(sample_forward, place)]]
    trans = sample_forward["mri_head_t"]
    expected = mne.head_to_mri(truth, mri_head_t=trans, kind="ras", **sample)[0]
    values, affine = read_image(exported / f"{name}.nii.gz")
    centre = apply_trans(affine, np.argwhere(values == values.max()).mean(0))
    assert np.linalg.norm(centre - expected) < 6


@pytest.mark.parametrize("space", ["volume", "surface", "mixed"])
def test_each_voxel_takes_the_nearest_point(demo, cache_dir, tmp_path, space):
    head = make_demo_head(cache_dir, eeg=False, source_space=space)
    result = smooth(head.info, head.forward, head.cov, [LEFT])
    points = 1e3 * result._record.grid.mri_positions  # also scanner RAS, on this head
    marks = np.linspace(0.1, 0.9, len(points), dtype=np.float32)
    changed(result, intensity=marks[None]).export(tmp_path, formats="nifti", **demo)
    values, affine = read_image(tmp_path / "probability.nii.gz")
    region = read_image(tmp_path / "source-0-peak-region.nii.gz")[0]
    voxels = np.random.default_rng(0).integers(0, values.shape, (20_000, 3))
    distances, nearest = KDTree(points).query(apply_trans(affine, voxels), k=2)
    near = (distances[:, 0] < 6) & (distances[:, 1] - distances[:, 0] > 0.01)
    assert near.sum() > 500
    assert_array_equal(values[tuple(voxels[near].T)], marks[nearest[near, 0]])
    assert not values[tuple(voxels[distances[:, 0] > 12].T)].any()
    inside = np.isin(values, marks[result.credible_region().mask])
    assert_array_equal(region, inside)
    assert apply_trans(affine, np.argwhere(region))[:, 0].max() < 0


def test_cortex_of_a_real_subject(data_dir, demo, meg_info, small_cov, tmp_path):
    subject = dict(subject="sample_ecog", subjects_dir=data_dir / "cortex")
    src = mne.setup_source_space(spacing="oct4", add_dist=False, **subject)
    centre = np.concatenate([x["rr"] for x in src]).mean(0)
    shift = mne.transforms.translation(*(helpers.SPHERE_CENTRE - centre))
    sphere = mne.make_sphere_model(helpers.SPHERE_CENTRE, None)
    trans = mne.Transform("mri", "head", shift)
    fwd = mne.make_forward_solution(meg_info, trans, src, sphere)
    result = smooth(meg_info, fwd, small_cov, [LEFT])
    paths = result.export(tmp_path, **subject)
    assert sum(path.stat().st_size for path in paths) < 10e6
    table = read_table(tmp_path)
    assert table["peak_label"][0].startswith("ctx-lh-")
    region, affine = read_image(tmp_path / "source-0-peak-region.nii.gz")
    peak = apply_trans(np.linalg.inv(affine), coordinates(table, "peak_scanner_ras")[0])
    assert region.shape == (256, 256, 256) and region[tuple(np.rint(peak).astype(int))]
    with pytest.raises(ValueError, match="not on that cortex"):
        result.export(tmp_path / "no", **demo)


def test_label_is_the_atlas_own_in_grey_matter(on_sample, sample):
    anatomy = on_sample._record.find_anatomy(**sample)
    voxels, to_surface = (
        anatomy.atlas.get_fdata(),
        anatomy.atlas.header.get_vox2ras_tkr(),
    )
    for number, name in [(17, "Left-Hippocampus"), (54, "Right-Amygdala")]:
        places = apply_trans(to_surface, np.argwhere(voxels == number))
        assert set(anatomy.labels(places)) == {name}
    assert anatomy.labels(np.array([[0, 0, 120.0], [500, 0, 0]])) == ["Unknown"] * 2


def test_coordinate_table(two, demo):
    table = coordinate_table(two._record, two._record.find_anatomy(**demo))
    assert table["source"].tolist() == [0, 0, 0, 1, 1, 1]
    assert table["event"].tolist() == ["onset", "half_rise", "peak"] * 2
    assert table["label"][2].startswith("ctx-lh") and table["label"][5].startswith(
        "ctx-rh"
    )
    assert_allclose(
        coordinates(table, "mni"), coordinates(table, "surface_ras"), 0, 1e-3
    )


def test_no_dipoles(none, two, demo, tmp_path):
    paths = none.export(tmp_path, **demo)
    assert [x.name for x in paths] == [
        "best-guess.tsv",
        "sources.tsv",
        "onset.nii.gz",
        "probability.nii.gz",
    ]
    assert not read_image(paths[2])[0].any()
    two.export(tmp_path / "two", formats="tsv", **demo)
    empty, full = read_table(tmp_path), read_table(tmp_path / "two")
    assert len(empty) == 0 and list(empty.columns) == list(full.columns)


def test_without_an_mri(two, tmp_path, capsys):
    with pytest.raises(ValueError, match="T1. Pass subject"):
        two.export(tmp_path / "out", formats=["tsv", "nifti"])
    (tmp_path / "bare").mkdir()
    with pytest.raises(ValueError, match="T1.mgz is missing"):
        two.export(
            tmp_path / "out", formats="nifti", subject="bare", subjects_dir=tmp_path
        )
    with pytest.raises(FileNotFoundError, match="no subject 'typo'"):
        two.export(tmp_path / "out", subject="typo", subjects_dir=tmp_path)
    assert not (tmp_path / "out").exists()
    with mne.use_log_level("info"):
        paths = two.export(tmp_path / "out")
    assert "Skipping NIfTI" in capsys.readouterr().out
    assert {x.suffix for x in paths} == {".dip", ".bdip", ".tsv"}
    columns = " ".join(read_table(tmp_path / "out").columns)
    assert (
        "surface_ras" in columns and "scanner" not in columns and "mni" not in columns
    )


def test_without_a_coregistration(demo, tmp_path):
    result = read_result(Path(__file__).parents[1] / "data" / "version-1-dips.h5")
    with pytest.raises(ValueError, match="without a coregistration"):
        result.export(tmp_path, **demo)
    result.export(tmp_path)
    table = read_table(tmp_path)
    assert "peak_surface_ras_x_mm" not in table
    assert table["diagnostics"][0] == "source_at_edge weights_collapsed"


def test_template_is_not_put_on_a_person(two, head, demo, tmp_path):
    template = changed(two, settings=two.settings | {"head_model": "template"})
    shutil.copytree(head.subjects_dir / head.subject, tmp_path / "patient")
    with pytest.raises(ValueError, match="template head"):
        template.export(tmp_path / "out", subject="patient", subjects_dir=tmp_path)
    template.export(tmp_path / "out", formats="tsv", **demo)
    assert "peak_mni_x_mm" in read_table(tmp_path / "out")


@pytest.mark.parametrize("outline", ["bem", "mri"])
def test_another_subject_is_refused(on_sample, two, sample, tmp_path, outline):
    shutil.copytree(
        sample["subjects_dir"] / "sample" / outline, tmp_path / "s" / outline
    )
    subject = dict(subject="s", subjects_dir=tmp_path, formats="tsv")
    with pytest.raises(ValueError, match="points lie outside that brain"):
        two.export(tmp_path / "out", **subject)
    assert on_sample.export(tmp_path / "out", **subject)


def test_overwrite_leaves_nothing_stale(two, demo, tmp_path):
    one = changed(two, sources=two._record.sources[1:])
    notes = tmp_path / "source-1-notes.txt"
    notes.write_text("mine")
    before = two.export(tmp_path, **demo)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        one.export(tmp_path)
    assert set(tmp_path.iterdir()) == {notes, *before}
    with pytest.warns(RuntimeWarning, match="still those of an earlier export"):
        one.export(tmp_path, formats="dip", overwrite=True)
    assert set(tmp_path.iterdir()) == {notes, *before} - {tmp_path / "source-1.dip"}
    after = one.export(tmp_path, overwrite=True)
    assert len(after) == 3 and set(tmp_path.iterdir()) == {notes, *after}


def test_failed_export_keeps_the_earlier_one(two, none, demo, tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError("No space left on device")

    before = {path: path.read_bytes() for path in two.export(tmp_path)}
    monkeypatch.setattr(export, "write_volumes", fail)
    with pytest.raises(OSError, match="The disk is full"):
        none.export(tmp_path, overwrite=True, **demo)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_bad_arguments(two, tmp_path):
    for formats in ["nii", [], ["tsv", "csv"], 3]:
        with pytest.raises(ValueError, match="formats must be"):
            two.export(tmp_path, formats=formats)
    (tmp_path / "file").touch()
    with pytest.raises(NotADirectoryError, match="is a file"):
        two.export(tmp_path / "file")


def test_text_stays_text(tmp_path):
    texts = ["=1+1", " +1", "-A1", "@SUM(A1)", '"=1"', "a\t=1\r\n=2", "é"]
    numbers = [-1.5, -np.inf, np.nan, -1e-9, 2, 1234567.25, 0.5]
    write_tsv(tmp_path / "x.tsv", pd.DataFrame({"=name": texts, "n": numbers}))
    assert (tmp_path / "x.tsv").read_text("utf-8").splitlines() == [
        "'=name\tn",
        "'=1+1\t-1.5",
        "'+1\tn/a",
        "'-A1\tn/a",
        "'@SUM(A1)\t0",
        '\'"=1"\t2',
        "a =1 =2\t1234567.25",
        "é\t0.5",
    ]
