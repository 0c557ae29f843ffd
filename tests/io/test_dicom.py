"""A DICOM series goes in and comes out, as other programs read it."""

import shutil
import subprocess

import gdcm
import helpers
import mne
import nibabel
import numpy as np
import pandas as pd
import pydicom
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose
from pydicom.uid import ExplicitVRBigEndian, MRImageStorage, generate_uid
from scipy.spatial.transform import Rotation

from mne_dipsmooth import smooth_dipoles
from mne_dipsmooth._cli import main
from mne_dipsmooth._cli.files import handing_on
from mne_dipsmooth._heads.mri import dicom
from mne_dipsmooth._heads.mri.t1_image import Volume, read_t1
from mne_dipsmooth._io.dicom import MASK, REGION, SOURCE

STEPS = np.array([2.0, 2.4, 2.8])
HEADER = dict(
    SOPClassUID=MRImageStorage,
    Modality="MR",
    PatientName="Test^Phantom",
    PatientID="P-17",
    PatientBirthDate="",
    PatientSex="",
    StudyDate="20240131",
    StudyTime="101500",
    StudyID="1",
    AccessionNumber="",
    ReferringPhysicianName="",
    SeriesNumber=3,
    PatientPosition="HFS",
    BodyPartExamined="BRAIN",
    PositionReferenceIndicator="",
    Manufacturer="",
    ImageType=["ORIGINAL", "PRIMARY", "OTHER"],
    ScanningSequence="GR",
    SequenceVariant="NONE",
    ScanOptions="",
    MRAcquisitionType="3D",
    RepetitionTime=8,
    EchoTime=3,
    EchoTrainLength=1,
    SliceThickness=STEPS[2],
    PixelSpacing=[STEPS[1], STEPS[0]],
)


def write_series(folder, t1):
    """Cut oblique slices, whose names and numbers are out of order."""
    folder.mkdir()
    image, shape = nibabel.load(t1), np.array([110, 100, 80])
    axes = Rotation.from_euler("xyz", [14, -9, 170], degrees=True).as_matrix()
    affine = np.eye(4)
    affine[:3, :3] = axes * STEPS
    affine[:3, 3] = (
        apply_trans(image.affine, np.divide(image.shape, 2))
        - affine[:3, :3] @ shape / 2
    )
    volume = Volume(image.get_fdata(), image.affine).resampled(affine, tuple(shape))
    uids = {
        f"{x}UID": generate_uid()
        for x in ("StudyInstance", "SeriesInstance", "FrameOfReference")
    }
    lps = np.array([-1, -1, 1])
    for name, k in enumerate(np.random.default_rng(0).permutation(shape[2])):
        plane = pydicom.Dataset()
        plane.update(HEADER | uids | dict(InstanceNumber=name + 1))
        plane.ImageOrientationPatient = list((axes.T[:2] * lps).ravel().round(7))
        plane.ImagePositionPatient = list(
            (apply_trans(affine, [0, 0, k]) * lps).round(4)
        )
        pixels = np.ascontiguousarray(volume.voxels[..., k].T, np.uint16)
        plane.set_pixel_data(pixels, "MONOCHROME2", 12)
        plane.save_as(folder / f"IM{name}", enforce_file_format=True)
    (folder / "README.TXT").write_text("Discs hold other files too.")
    return volume


@pytest.fixture(scope="module")
def sample(data_dir):
    return dict(subject="sample", subjects_dir=data_dir / "sample/subjects")


@pytest.fixture(scope="module")
def series(sample, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dicom") / "t1"
    return folder, write_series(folder, sample["subjects_dir"] / "sample/mri/T1.mgz")


@pytest.fixture(scope="module")
def result(sample_auditory, sample_forward, sample_cov):
    info = helpers.pick(sample_auditory.info, "grad")
    point = helpers.nearest_point(sample_forward, (-0.05, 0.01, 0.06))
    source = point, (0, 2e-7, 0), helpers.pulse()
    evoked = helpers.simulate(info, sample_forward, sample_cov, [source])
    options = dict(tmin=-0.04, tmax=0.02, max_dipoles=1, position_error=0.004, rng=0)
    return smooth_dipoles(
        evoked, sample_forward, sample_cov, verbose="error", **options
    )


@pytest.fixture(scope="module")
def exported(result, series, sample):
    folder, affine = series[0].parent / "out", np.eye(4)
    affine[:3, 3] = 20, 0, 0
    lesion = nibabel.Nifti1Image(np.ones((15, 15, 15), np.uint8), affine)
    return result.export_dicom(series[0], folder, regions={"lesion": lesion}, **sample)


def run(program, *arguments):
    if shutil.which(program) is None:
        pytest.skip(f"needs {program}")
    done = subprocess.run(
        [program, *map(str, arguments)], capture_output=True, text=True
    )
    return done.stdout + done.stderr


def test_a_series_is_read_as_the_image_that_it_was(series):
    volume = read_t1(series[0], "the T1")
    assert_allclose(volume.affine, series[1].affine, atol=1e-3)
    assert_allclose(volume.voxels, series[1].voxels, atol=1)


def test_dcm2niix_finds_the_marker_at_the_source(result, exported, sample, tmp_path):
    run("dcm2niix", "-o", tmp_path, "-f", "burned", exported[0].parent)
    image = nibabel.load(tmp_path / "burned.nii")

    def centre(value):
        return apply_trans(
            image.affine, np.argwhere(image.get_fdata() == value).mean(0)
        )

    result.export(tmp_path, formats="tsv", **sample)
    table = np.genfromtxt(tmp_path / "sources.tsv", delimiter="\t", names=True)
    source = np.array([table[f"peak_scanner_ras_{axis}_mm"] for axis in "xyz"])
    assert source[0] < -30
    assert np.linalg.norm(centre(SOURCE) - source) < STEPS.min()
    assert np.linalg.norm(centre(REGION) - source) < 8
    assert np.linalg.norm(centre(MASK) - [27, 7, 7]) < STEPS.min()


def test_the_export_is_valid_and_in_the_same_study(exported, series):
    said = run("dciodvfy", exported[40])
    assert "MRImage" in said and "Error" not in said
    ours, theirs = pydicom.dcmread(exported[0]), pydicom.dcmread(series[0] / "IM0")
    for same in ("PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert ours.get(same) == theirs.get(same)
    assert ours.SeriesInstanceUID != theirs.SeriesInstanceUID
    assert ours.ImageType[0] == "DERIVED" and "RESEARCH" in ours.SeriesDescription
    assert len({pydicom.dcmread(x).SOPInstanceUID for x in exported}) == 80


def as_big_endian(source, target):
    plane = pydicom.dcmread(source)
    plane.PixelData = plane.pixel_array.astype(">u2").tobytes()
    plane.file_meta.TransferSyntaxUID = ExplicitVRBigEndian
    pydicom.dcmwrite(target, plane, enforce_file_format=True)


def as_jpeg_lossless(source, target):
    writer = gdcm.FileChangeTransferSyntax()
    writer.SetInputFileName(str(source)), writer.SetOutputFileName(str(target))
    syntax = gdcm.TransferSyntax(gdcm.TransferSyntax.JPEGLosslessProcess14_1)
    writer.SetTransferSyntax(syntax)
    assert writer.Change()


@pytest.mark.parametrize("convert", [as_big_endian, as_jpeg_lossless])
def test_an_archives_encoding_gives_the_same_export(
    result, series, sample, tmp_path, convert
):
    (folder := tmp_path / "t1").mkdir()
    for path in series[0].glob("IM*"):
        convert(path, folder / path.name)
    syntax = pydicom.dcmread(folder / "IM0").file_meta.TransferSyntaxUID
    assert syntax.is_compressed or not syntax.is_little_endian
    for name, source in {"plain": series[0], "other": folder}.items():
        paths = result.export_dicom(source, tmp_path / name, **sample)
    plain, other = (read_t1(tmp_path / x, "it") for x in ("plain", "other"))
    assert plain.voxels.max() == SOURCE and plain.digest() == other.digest()
    assert "Error" not in run("dciodvfy", paths[40])


def test_a_huge_series_is_refused(series, monkeypatch):
    monkeypatch.setattr(dicom, "_MAX_VOXELS", 800_000)
    with pytest.raises(ValueError, match="t1 as a DICOM.*110 x 100 x 80 voxels"):
        read_t1(series[0], "the T1")


def test_an_earlier_export_is_kept(result, exported, series, sample):
    with pytest.raises(FileExistsError):
        result.export_dicom(series[0], exported[0].parent, **sample)


def test_another_persons_series_is_refused(result, sample, data_dir, tmp_path):
    write_series(tmp_path / "other", data_dir / "cortex/sample_ecog/mri/T1.mgz")
    with pytest.raises(ValueError, match="is not the subject's MRI"):
        result.export_dicom(tmp_path / "other", tmp_path / "out", **sample)
    assert not (tmp_path / "out").exists()


def test_broken_series_are_refused(series, exported, tmp_path):
    with pytest.raises(ValueError, match="holds no slices"):
        read_t1(tmp_path, "the T1")
    with pytest.raises(ValueError, match="holds 2 series"):
        read_t1(series[0].parent, "the T1")
    copy = shutil.copytree(exported[0].parent, tmp_path / "copy")
    (copy / exported[30].name).unlink()
    with pytest.raises(ValueError, match="slices are missing"):
        read_t1(copy, "the T1")


def test_the_command_hands_all_on(
    sample_auditory, sample_forward, sample_cov, series, sample, tmp_path, monkeypatch
):
    info = helpers.pick(sample_auditory.info, "grad")
    point = helpers.nearest_point(sample_forward, (-0.05, 0.01, 0.06))
    source = point, (0, 2e-7, 0), lambda t: helpers.pulse()((t + 0.5) % 1 - 0.5)
    data = helpers.simulate(
        info, sample_forward, sample_cov, [source], tmin=0, tmax=5.5
    ).data
    raw = mne.io.RawArray(data, info, verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(1, 6), 0, "spike")).save(
        tmp_path / "a_raw.fif"
    )
    mne.pick_channels_forward(sample_forward, info.ch_names).save(
        tmp_path / "a-fwd.fif"
    )
    sample_cov.save(tmp_path / "a-cov.fif")
    mri = sample_forward["mri_head_t"], sample["subjects_dir"]
    true = mne.head_to_mri(
        sample_forward["source_rr"][point], "sample", *mri, kind="ras"
    )
    affine = mne.transforms.translation(*(true - 12))
    nibabel.Nifti1Image(np.ones((25, 25, 25), "u1"), affine).to_filename(
        tmp_path / "m.nii"
    )
    rows = [f"=A{k};{';'.join(map(str, true + [30 + 4 * k, 0, 0]))}" for k in range(6)]
    (tmp_path / "c.csv").write_text("\n".join(["name;x;y;z", *rows]).replace(".", ","))
    flags = ["spikes", "a_raw.fif", "--fwd", "a-fwd.fif", "--cov", "a-cov.fif"]
    flags += ["--single-spikes", "--subject", "sample", "--subjects-dir", str(mri[1])]
    flags += ["--region", "<i>lesion=m.nii", "--contacts", "c.csv", "--out", "out"]
    flags += ["--dicom", str(series[0])]
    monkeypatch.chdir(tmp_path)
    assert main(flags) == 2  # the contacts' frame is not named
    assert main([*flags, "--contacts-frame", "scanner"]) == 0
    exports = tmp_path / "out/group-1/exports"
    regions, contacts, spikes = (
        pd.read_csv(exports / f"{x}.tsv", sep="\t")
        for x in ("regions", "contacts", "../../spikes")
    )
    assert regions["source"][0] == "first" and regions["within_10mm"][0] > 0.9
    assert contacts["contact"][0] == "'=A0" and 20 < contacts["distance_mm"][0] < 40
    places = spikes[[f"peak_scanner_ras_{axis}_mm" for axis in "xyz"]].to_numpy()
    assert np.linalg.norm(np.median(places, 0) - true) < 8 and "peak_mni_x_mm" in spikes
    assert len(list((exports / "dicom").iterdir())) == 80
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "starts inside &lt;i&gt;lesion" in page and "far from every contact" in page
    assert "Phantom" not in page

    def fail(*_):
        raise OSError("The disk is full.")

    monkeypatch.setattr(handing_on, "write_series", fail)
    flags.remove("--single-spikes")
    assert main([*flags, "--contacts-frame", "scanner", "--out", "failed"]) == 1
    for name in ("report.html", "group-1/result.h5", "group-1/exports/regions.tsv"):
        assert (tmp_path / "failed" / name).is_file()
