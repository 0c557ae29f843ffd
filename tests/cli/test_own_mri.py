"""From a recording and an MRI to a report, on the head of a real person."""

import gzip
import os
import re
import shutil
from types import SimpleNamespace

import mne
import nibabel
import numpy as np
import patient
import pytest
from mne.transforms import apply_trans
from scipy.spatial import KDTree

import mne_dipsmooth
from mne_dipsmooth._atlas.subject import Anatomy
from mne_dipsmooth._atlas.targets import read_targets
from mne_dipsmooth._cli import analysis, main
from mne_dipsmooth._cli.arguments.parser import parse_arguments
from mne_dipsmooth._heads.forward import subject as subject_forward
from mne_dipsmooth._heads.forward.model import APPROXIMATIONS, HeadModel
from mne_dipsmooth._heads.mri import t1_subject
from mne_dipsmooth._heads.mri.subject_head import SubjectHead


@pytest.fixture(scope="module", autouse=True)
def shared(cache_dir):
    """Solve each BEM once."""
    solve, solved = subject_forward.solve_bem, {}

    def solve_once(*shells):
        key = b"".join(shell.rr.tobytes() for shell in shells)
        return solved.get(key) or solved.setdefault(key, solve(*shells))

    with pytest.MonkeyPatch.context() as patch, mne.use_log_level("warning"):
        patch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
        patch.setattr(subject_forward, "solve_bem", solve_once)
        yield


@pytest.fixture
def coarse(monkeypatch):
    monkeypatch.setattr(subject_forward, "_SPACING", 0.012)


@pytest.fixture(scope="module")
def case(data_dir, tmp_path_factory, shared):
    folder, work = data_dir / "cortex" / patient.SUBJECT, tmp_path_factory.mktemp("own")
    info, trans = patient.digitise(folder)
    raw, peaks, place = patient.simulate(folder, info, trans)
    raw.save(work / "a_raw.fif")
    (work / "marks.csv").write_text("time (s)\n" + "\n".join(map(str, peaks.round(3))))
    return SimpleNamespace(
        folder=folder,
        work=work,
        raw=raw,
        peaks=peaks,
        trans=trans,
        scanner=apply_trans(patient.to_scanner(folder), place),
        t1=patient.write_t1(folder, work / f"{patient.NAME}.nii"),
        spikes=["spikes", work / "a_raw.fif", "--marks", work / "marks.csv"],
        subject=["--subject", folder.name, "--subjects-dir", folder.parent],
    )


@pytest.fixture(scope="module")
def fitted(case):
    """The subject that one command with ``--t1`` made."""
    run(*case.spikes, "--t1", case.t1, "--out", case.work / "t1")
    (folder,) = (case.work / "t1/subjects").iterdir()
    return folder


def run(*arguments, code=0):
    assert main([str(x) for x in arguments]) == code


def map_centre(exports):
    image = nibabel.load(exports / "source-0-probability.nii.gz")
    voxels = np.asarray(image.dataobj)
    at = np.argwhere(voxels)
    return apply_trans(image.affine, np.average(at, 0, voxels[tuple(at.T)]))


def check_report(out, head):
    page = (out / "report.html").read_text()
    assert f"Head model: {head}" in page and "Sensors on the scalp" in page
    assert "The face is cut away" in page
    assert "mne.fit_dipole in the given BEM" in page and patient.NAME not in page
    count, median = re.search(r"Electrodes</th>.*?>(\d+)<.*?>([\d.]+)<", page).groups()
    assert int(count) == len(patient.ELECTRODES) and 0.3 < float(median) < 2.5


def test_marks_and_a_subject_give_a_report_on_that_mri(case):
    before, out = patient.listing(case.folder.parent), case.work / "subject"
    run(*case.spikes, *case.subject, "--out", out)
    assert patient.listing(case.folder.parent) == before
    assert not (out / "subjects").exists()
    error = np.linalg.norm(map_centre(out / "group-1/exports") - case.scanner)
    assert error < 5
    check_report(out, "made from this person&#x27;s MRI")


def test_marks_and_a_t1_give_a_report_on_that_mri(case, fitted):
    out, truth = case.work / "t1", apply_trans(patient.MOVE, case.scanner)
    error = np.linalg.norm(map_centre(out / "group-1/exports") - truth)
    assert error < 12  # 10 mm, mostly as the true BEM has no face or neck
    check_report(out, "the template, fitted to this person&#x27;s T1")
    result = mne_dipsmooth.read_result(out / "group-1/result.h5")
    place = 1e3 * result._record.grid.to_mri(result.sources[0].peak_position)
    (label,) = result._record.find_anatomy(fitted.name, fitted.parent).labels([place])
    assert re.fullmatch(r"ctx-lh-\w+temporal", label)


def test_the_fitted_subject_is_near_freesurfers(case, fitted):
    to_true = np.linalg.inv(patient.MOVE @ patient.to_scanner(case.folder))
    to_true = to_true @ patient.to_scanner(fitted)

    def read(folder, name):
        points = mne.read_surface(folder / name)[0]
        return apply_trans(to_true, points) if folder == fitted else points

    for name, limit in (("outer_skin", 2.5), ("inner_skull", 4.5)):
        ours, true = (read(x, f"bem/{name}.surf") for x in (fitted, case.folder))
        upper = ours[ours[:, 2] > np.percentile(ours[:, 2], 40)]
        assert KDTree(true).query(upper)[0].mean() < limit
    spheres = [
        mne.read_surface(x / "surf/lh.sphere.reg")[0] for x in (case.folder, fitted)
    ]
    same = KDTree(spheres[0]).query(spheres[1])[1]
    true = read(case.folder, "surf/lh.white")[same]
    assert np.linalg.norm(read(fitted, "surf/lh.white") - true, axis=1).mean() < 5
    ours = apply_trans(np.linalg.inv(to_true), true)
    mni = [
        1e3 * apply_trans(mne.read_talxfm(x.name, x.parent), points / 1e3)
        for x, points in ((fitted, ours), (case.folder, true))
    ]
    assert np.linalg.norm(mni[0] - mni[1], axis=1).mean() < 4
    atlases = [nibabel.load(x / "mri/aparc+aseg.mgz") for x in (fitted, case.folder)]
    for number in (17, 53, 1015, 2015, 1024):  # hippocampi, and three gyri
        ours, true = (
            apply_trans(
                x.header.get_vox2ras_tkr(), np.argwhere(x.get_fdata() == number)
            )
            for x in atlases
        )
        assert np.median(KDTree(apply_trans(to_true, ours)).query(true)[0]) < 2.5


def test_the_fitted_subject_names_nobody(fitted):
    for path in filter(lambda x: x.is_file(), fitted.parents[1].rglob("*")):
        is_packed = path.suffix in (".mgz", ".gz")
        content = gzip.decompress(path.read_bytes()) if is_packed else path.read_bytes()
        assert patient.NAME.encode() not in content + bytes(path), path


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_the_fitted_subject_is_for_its_owner_only(fitted):
    assert not any(x.stat().st_mode & 0o077 for x in [fitted, *fitted.rglob("*")])


def test_a_mask_on_the_images_grid_is_of_it_under_any_code(case, fitted):
    image = nibabel.load(case.t1)
    voxels = np.zeros(image.shape, np.uint8)
    at = apply_trans(np.linalg.inv(image.affine) @ patient.MOVE, case.scanner).round()
    voxels[tuple(at.astype(int))] = 1
    mask = nibabel.Nifti1Image(voxels, image.affine)
    mask.set_sform(image.affine, "mni")  # as FSL leaves it, after a rigid alignment
    anatomy = Anatomy(fitted)
    (place,) = read_targets(anatomy, False, {"a": mask}).regions["a"]
    true = apply_trans(image.affine, at)
    np.testing.assert_allclose(anatomy.to_scanner(place), true, atol=0.01)


def test_the_same_image_is_not_fitted_again(
    case, fitted, coarse, monkeypatch, tmp_path
):
    monkeypatch.setattr(t1_subject, "fit_affine", None)
    before, copy = patient.listing(fitted.parent), tmp_path / "copy.nii"
    shutil.copyfile(case.t1, copy)
    info = mne.create_info(patient.ELECTRODES, 250.0, "eeg")
    fwd = mne_dipsmooth.make_subject_forward(
        info, fitted.name, fitted.parent, t1=copy, space="surface"
    )
    assert fwd["src"].kind == "surface" and fwd.ch_names == patient.ELECTRODES
    assert fwd["nsource"] > 0.97 * 2 * 642
    fwd.save(tmp_path / "a-fwd.fif")
    saved = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert HeadModel.of(saved).approximations == APPROXIMATIONS
    assert bytes(case.work) not in (tmp_path / "a-fwd.fif").read_bytes()
    other = case.folder / "mri/T1.mgz"
    for folder in (fitted, case.folder):
        with pytest.raises(FileExistsError, match="not made from this image"):
            mne_dipsmooth.make_subject_forward(
                info, folder.name, folder.parent, t1=other
            )
    assert patient.listing(fitted.parent) == before


def test_a_subject_is_written_whole_or_not_at_all(fitted, case, monkeypatch, tmp_path):
    def write(folder, *_):
        (folder / "mri").mkdir(parents=True)
        raise OSError("The disk is full.")

    for name in ("flatten", "fit_affine", "check_affine", "find_scalp", "fit_warp"):
        monkeypatch.setattr(t1_subject, name, lambda *_: None)
    monkeypatch.setattr(t1_subject, "_write_subject", write)
    with pytest.raises(OSError, match="full"):
        mne_dipsmooth.make_subject_forward(case.raw.info, "a", tmp_path, t1=case.t1)
    assert not list(tmp_path.iterdir())


def test_missing_surfaces_are_the_templates_fitted_to_the_subject(case, tmp_path):
    names = ("mri/T1.mgz", "surf/lh.pial", "surf/rh.pial")
    folder = patient.partial_copy(case.folder, tmp_path / "bare", *names)
    before, head, true = (
        patient.listing(folder),
        SubjectHead(folder),
        SubjectHead(case.folder),
    )
    inner, outer, skin = head.shells()
    assert not head.has_own_skull and patient.listing(folder) == before
    for ours, theirs, limit in zip(
        (inner, skin), true.shells()[::2], (4, 1.5), strict=True
    ):
        assert np.median(np.abs(theirs.nearest(ours.rr)[1])) < 1e-3 * limit
    pial = mne.read_surface(folder / "surf/lh.pial")[0][::20] / 1e3
    assert np.mean(inner.nearest(pial)[1] < 0) > 0.995
    assert outer.nearest(inner.rr)[1].max() < 0 and skin.nearest(outer.rr)[1].max() < 0
    assert np.linalg.norm(head.fiducials() - true.fiducials(), axis=1).max() < 0.01


def test_fit_builds_its_head_as_spikes_does(
    case, coarse, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(analysis, "write_page", lambda _, fname, *a, **k: fname.touch())
    events = np.outer(250 * case.peaks, [1, 0, 0]).round().astype(int)
    epochs = mne.Epochs(case.raw, events, tmin=-0.4, tmax=0.05, baseline=(None, -0.1))
    epochs.average().save(tmp_path / "a-ave.fif")
    mne.make_ad_hoc_cov(epochs.info, {"eeg": 8e-6}).save(tmp_path / "a-cov.fif")
    case.trans.save(tmp_path / "a-trans.fif")
    command = ["fit", tmp_path / "a-ave.fif", "--cov", tmp_path / "a-cov.fif"]
    command += ["--tmin", -0.03, "--position-error", 4, "--model-error", 0.03]
    own = [*case.subject, "--trans", tmp_path / "a-trans.fif"]
    run(*command, *own, "--out", tmp_path / "own")
    assert np.linalg.norm(map_centre(tmp_path / "own/exports") - case.scanner) < 10
    result = mne_dipsmooth.read_result(tmp_path / "own/result.h5")
    assert result.settings["position_error"] == 0.004
    to_head = np.linalg.inv(case.trans["trans"])
    np.testing.assert_allclose(result._record.grid.mri_head_t, to_head, atol=1e-6)
    run(*command, "--out", tmp_path / "template")
    text = capsys.readouterr().out.partition("No MRI or --fwd")[2]
    assert (
        "the fsaverage template" in text and "Source A (no. 0), left temporal" in text
    )
    wrong = case.trans.copy()
    wrong["trans"][2, 3] += 0.025
    wrong.save(tmp_path / "a-trans.fif", overwrite=True)
    run(*command, *own, "--out", tmp_path / "wrong", code=2)
    assert "--trans does not fit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit F F", "AVE FWD COV, or AVE with --fwd and --cov"),
        ("fit F F F --cov F", "AVE FWD COV, or AVE with --fwd and --cov"),
        ("fit F F missing.fif", "cannot open missing.fif"),
        ("fit F F F --t1 F", "give no forward solution"),
        ("fit F F F --tmn 0", "unrecognized arguments: --tmn"),
        ("spikes F F", "unrecognized arguments"),
        ("spikes F --trans F", "--trans needs --subject"),
        ("spikes F --t1 F --subject a --subjects-dir F", "written under --out"),
        ("spikes F --position-error 0.003", "millimetres"),
        ("spikes F --detect --mark-at peak", "--detect makes its own"),
        ("spikes F --bem F", "--bem needs --fwd"),
        ("fit F --tmin 0.1 --tmax 0", "--tmin must not be after"),
        ("seizures F --time-zone UTC", "--time-zone needs --marks"),
        ("spikes F --model-error 5", "such as 0.05"),
    ],
)
def test_flags_that_cannot_work_are_named(line, message, capsys):
    run(*(__file__ if x == "F" else x for x in line.split()), "--out", "out", code=2)
    assert message in capsys.readouterr().err


def test_options_may_stand_between_the_three_files(tmp_path):
    ave, fwd, cov = (tmp_path / name for name in "abc")
    ave.touch(), fwd.touch(), cov.touch()
    line = ["fit", ave, "--out", "out", fwd, "--tmin", "-0.1", cov]
    args = parse_arguments([str(x) for x in line])
    assert (args.evoked, args.fwd, args.cov, args.tmin) == (ave, fwd, cov, -0.1)
