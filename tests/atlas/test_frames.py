"""Contacts, masks and T1s land where their files say, or are refused."""

import json

import mne
import nibabel
import numpy as np
import patient
import pytest
from mne.transforms import rotation, translation
from numpy.testing import assert_allclose

from mne_dipsmooth._atlas.subject import Anatomy
from mne_dipsmooth._atlas.targets import read_targets
from mne_dipsmooth._heads.mri.t1_image import read_t1

PLACE = [-30, 10, -30]  # scanner RAS
HIPPOCAMPUS = [-28, -20, -16]  # MNI
FCSV = (
    "# Markups fiducial file version = 5.6\n# CoordinateSystem = {}\n"
    "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    "1,{},0,0,0,1,1,1,0,LA1,,vtkMRMLScalarVolumeNode1{}\n"
)
UNPLACED = ",2,0\n2,0,0,0,0,0,0,1,1,1,0,LA2,,,0,0"


def markups(axes, position):
    points = [
        {"label": "LA1", "position": position, "positionStatus": "defined"},
        {"label": "LA2", "position": "", "positionStatus": "undefined"},
    ]
    markup = {"type": "Fiducial", "coordinateSystem": axes, "controlPoints": points}
    return json.dumps({"markups": [markup]})


@pytest.fixture(scope="module")
def anatomy(data_dir):
    return Anatomy(data_dir / "sample/subjects/sample")


@pytest.fixture
def contact(anatomy, tmp_path):
    def read(name, text, frame=None, system=None, on=anatomy):
        (tmp_path / name).write_text(text)
        if system is not None:
            sidecar = tmp_path / name.replace("electrodes.tsv", "coordsystem.json")
            sidecar.write_text(json.dumps({"iEEGCoordinateSystem": system}))
        (place,) = read_targets(on, False, None, tmp_path / name, frame)[1].values()
        return on.to_scanner(place)

    return read


@pytest.mark.parametrize(
    ("name", "text", "frames"),
    [
        ("a.fcsv", FCSV.format("LPS", "30,-10,-30", ""), [None, "scanner", "lps"]),
        ("a.fcsv", FCSV.format("LPS", "30,-10,-30", UNPLACED), [None]),
        ("a.fcsv", FCSV.format("1", "30,-10,-30", ""), [None]),
        ("a.fcsv", FCSV.format("0", "-30,10,-30", ""), [None, "scanner"]),
        ("a.mrk.json", markups("LPS", [30, -10, -30]), [None, "scanner", "lps"]),
        ("a.mrk.json", markups("RAS", PLACE), [None, "scanner"]),
        ("a.csv", "label,l,p,s,defined\nLA1,30,-10,-30,1", [None, "scanner"]),
        ("a.csv", "label,r,a,s,defined\nLA1,-30,10,-30,1", ["scanner"]),
        ("a.csv", "name,LPS x,LPS y,LPS z\nLA1,30,-10,-30", [None, "scanner"]),
        ("a.csv", "In LPS coordinates\nname,x,y,z\nLA1,30,-10,-30", ["scanner"]),
        ("a.csv", "name,x,y,z\nLA1,30,-10,-30", ["lps"]),
        ("a.csv", "Shaft LPS\nname,x,y,z\nLPS,-30,10,-30", ["scanner"]),
        ("sub-1_space-T1w_electrodes.tsv", "name\tx\ty\tz\nA\t-30\t10\t-30", [None]),
    ],
)
def test_contacts_land_on_their_side(contact, name, text, frames):
    for frame in frames:
        assert_allclose(contact(name, text, frame), PLACE, atol=0.01)


@pytest.mark.parametrize(
    ("name", "text", "frame", "system", "match"),
    [
        ("a.fcsv", FCSV.format("RAS", "30,1,1", ""), "lps", None, "RAS, and .* LPS"),
        ("a.fcsv", FCSV.format("2", "30,10,30", ""), "scanner", None, "counts voxels"),
        ("a.csv", "name,mni_x,mni_y,mni_z\nA,30,1,1", "scanner", None, "in doubt"),
        ("a.csv", "name,mni_x,mni_y,mni_z\nA,30,1,1", None, None, "not known"),
        ("a.json", "[1]", "scanner", None, "markups of 3D Slicer"),
        ("a_electrodes.tsv", None, "scanner", "MNI152NLin6Sym", "in doubt"),
        ("a_electrodes.tsv", None, "lps", "ScanRAS", "in doubt"),
        ("a_electrodes.tsv", None, "scanner", "Pixels", "counts voxels"),
        ("a_space-MNI305_electrodes.tsv", None, None, "ScanRAS", "in doubt"),
        ("a_electrodes.tsv", None, None, "ACPC", "ACPC.*22 mm and 24 degrees off"),
        ("a_space-ACPC_electrodes.tsv", None, "scanner", None, "ACPC-aligned"),
    ],
)
def test_contradictions_are_refused(contact, name, text, frame, system, match):
    with pytest.raises(ValueError, match=match):
        contact(name, text or "name\tx\ty\tz\nA\t-27\t-20\t-14", frame, system)


def test_acpc_contacts_fit_an_aligned_t1(contact, anatomy, tmp_path):
    names = "mri/T1.mgz", "bem/outer_skin.surf"
    folder = patient.partial_copy(anatomy.folder, tmp_path / "aligned", *names)
    scanner_to_mni = mne.read_talxfm("sample", anatomy.folder.parent)["trans"]
    scanner_to_mni[:3, 3] *= 1e3
    scanner_to_mni = scanner_to_mni @ np.linalg.inv(patient.to_scanner(folder))
    align = translation(5, -20, 2) @ rotation(np.radians(-20))
    affine = align @ anatomy.t1.affine
    nibabel.MGHImage(anatomy.t1.dataobj, affine).to_filename(folder / names[0])
    rows = (scanner_to_mni @ np.linalg.inv(align))[:3]
    text = "\n".join(" ".join(map(str, row)) for row in rows)
    table = "a_electrodes.tsv", "name\tx\ty\tz\nA\t-27\t-20\t-14", None, "ACPC"
    with pytest.raises(ValueError, match="no talairach.xfm"):
        contact(*table, on=Anatomy(folder))
    (folder / "mri/transforms").mkdir()
    (folder / "mri/transforms/talairach.xfm").write_text(
        f"MNI Transform File\nLinear_Transform =\n{text};\n"
    )
    assert_allclose(contact(*table, on=Anatomy(folder)), [-27, -20, -14], atol=0.01)


def cube(centre, kind=nibabel.Nifti1Image):
    return kind(np.ones((5, 5, 5), np.uint8), translation(*np.subtract(centre, 2)))


def mask_centre(anatomy, mask):
    places = read_targets(anatomy, False, {"lesion": mask}).regions["lesion"]
    return anatomy.to_scanner(places.mean(axis=0))


@pytest.mark.parametrize(
    ("name", "code"), [("a.nii", "mni"), ("a_space-MNI152NLin6Asym.nii.gz", "scanner")]
)
def test_a_mask_in_mni_lands_where_a_contact_does(
    anatomy, contact, tmp_path, name, code
):
    mask = cube(HIPPOCAMPUS)
    mask.set_sform(mask.affine, code), mask.set_qform(mask.affine, code)
    mask.to_filename(tmp_path / name)
    true = contact("a.csv", "name,x,y,z\nH,-28,-20,-16", "mni152")
    assert np.linalg.norm(true - HIPPOCAMPUS) > 20
    assert_allclose(mask_centre(anatomy, tmp_path / name), true, atol=0.01)


def test_a_registered_mask_follows_its_sform(anatomy):
    mask = cube(PLACE)
    mask.set_qform(
        translation(9, 20, 0) @ rotation(0.3) @ mask.affine, "scanner", False
    )
    assert_allclose(mask_centre(anatomy, mask), PLACE, atol=0.01)


def write_faulty(fault, folder):
    voxels, affine = np.indices((50, 50, 50), np.uint8)[0], np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = -50
    image, path = nibabel.Nifti1Image(voxels, affine), folder / "bad.nii"
    if fault == "analyze":
        image, path = nibabel.AnalyzeImage(voxels, affine), folder / "bad.img"
    elif fault == "mgh":
        image, path = nibabel.MGHImage(voxels, affine), folder / "bad.mgh"
    elif fault != "huge":
        image.set_qform(affine, "scanner")
        image.set_sform(fault[0] @ affine, fault[1])
    image.to_filename(path)
    data = bytearray(path.read_bytes())
    if fault == "mgh":
        data[28:30] = 0, 0  # the flag of a known orientation
    if fault == "huge":  # by its header, which is all that may be read
        data[42:48] = np.full(3, 1400, "<i2").tobytes()
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("fault", "match"),
    [
        ((np.diag([-1, 1, 1, 1]), "scanner"), "qform and an sform.*left and right"),
        ((np.diag([-1, 1, 1, 1]), "mni"), "left and right"),
        ((np.diag([-1, -1, 1, 1]), "aligned"), "left and right"),
        ((translation(0, 20, 0), "scanner"), "20 mm apart"),
        ("analyze", "left cannot be told from right. Analyze"),
        ("mgh", "left cannot be told from right"),
        ("huge", "1400 x 1400 x 1400 voxels, and the limit is 300,000,000"),
    ],
)
def test_a_faulty_header_is_refused_by_the_files_name(anatomy, tmp_path, fault, match):
    path = write_faulty(fault, tmp_path)
    with pytest.raises(ValueError, match=f"the T1 .*{path.name}.*{match}"):
        read_t1(path, "the T1")
    with pytest.raises(ValueError, match=f"'lesion' in .*{path.name}.*{match}"):
        mask_centre(anatomy, path)


def test_a_masks_name_and_header_must_agree(anatomy, tmp_path):
    mask = cube(HIPPOCAMPUS)
    mask.set_sform(mask.affine, "mni")
    mask.to_filename(path := tmp_path / "sub-1_space-T1w_mask.nii")
    with pytest.raises(ValueError, match="name says T1w, and its header says a stand"):
        mask_centre(anatomy, path)
