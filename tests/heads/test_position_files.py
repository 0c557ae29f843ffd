"""Files of positions, as they reach the template through ``--montage``."""

import json

import mne
import numpy as np
import pytest
from caps import NAMES, NUMBERED, digitised, eeg, on_template, positions, rms
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

from mne_dipsmooth._cli.files.recording import apply_montage
from mne_dipsmooth._heads.mri.template import read_trans

NOSE_ALONG_X = mne.transforms.rotation(z=-np.pi / 2)
FIDUCIALS = ["LPA", "NAS", "RPA"]


@pytest.fixture(scope="module")
def cap():
    return digitised()


def write(folder, names, points, sidecar=None, more=""):
    rows = (f"{n}\t{x}\t{y}\t{z}\n" for n, (x, y, z) in zip(names, points, strict=True))
    path = folder / "sub-01_space-x_electrodes.tsv"
    path.write_text("name\tx\ty\tz\n" + "".join(rows) + more)
    if sidecar:
        (folder / "sub-01_space-x_coordsystem.json").write_text(json.dumps(sidecar))
    return path


def read(path, names):
    raw = mne.io.RawArray(np.zeros((len(names), 2)), eeg(names), verbose="error")
    apply_montage(raw, str(path))
    return raw.info


@pytest.mark.parametrize(
    ("told_by", "per_metre"),
    [("rows", 1000), ("landmarks", 100), ("system", 1), ("names", 1000)],
)
def test_nose_along_x(cap, tmp_path, told_by, per_metre):
    points, fiducials = (per_metre * apply_trans(NOSE_ALONG_X, x) for x in cap[:2])
    names = NAMES if told_by == "names" else NUMBERED
    landmarks = dict(zip(FIDUCIALS, fiducials.tolist(), strict=True))
    sidecar = {
        "landmarks": {"AnatomicalLandmarkCoordinates": landmarks},
        "system": {"EEGCoordinateSystem": "CTF"},
    }.get(told_by)
    if told_by == "rows":
        path = write(tmp_path, names + FIDUCIALS, np.r_[points, fiducials])
    else:
        path = write(tmp_path, names, points, sidecar)
    info = read(path, names)
    # By names, this small head is centred in the template, 7 mm above its own frame.
    assert rms(positions(info), cap[0]) < (0.01 if told_by == "names" else 1e-6)
    assert rms(on_template(info), cap[2]) < (0.008 if told_by == "system" else 0.005)


def test_nose_along_x_that_nothing_tells_is_refused(cap, tmp_path):
    path = write(tmp_path, NUMBERED, apply_trans(NOSE_ALONG_X, cap[0]))
    with pytest.raises(ValueError, match="where the nose is.*NAS, LPA and RPA"):
        read(path, NUMBERED)


def test_a_round_cap_that_nothing_tells_is_refused(tmp_path):
    places = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    with pytest.raises(ValueError, match="where the nose is"):
        read(write(tmp_path, NUMBERED, places.values()), NUMBERED)


def test_the_shape_tells_a_right_frame(cap, tmp_path):
    with pytest.warns(RuntimeWarning, match="Fiducials are missing"):
        info = read(write(tmp_path, NUMBERED, cap[0]), NUMBERED)
    assert_allclose(positions(info), cap[0])


def test_a_wrong_coordinate_system_gives_way_to_the_names(cap, tmp_path):
    path = write(tmp_path, NAMES, cap[0], {"EEGCoordinateSystem": "EEGLAB"})
    assert_allclose(positions(read(path, NAMES)), cap[0])


def test_mni(cap, tmp_path):
    colin = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    path = write(tmp_path, NAMES, [(1e3 * colin[name]).round(1) for name in NAMES])
    assert_allclose(on_template(read(path, NAMES)), cap[2], atol=1e-9)
    mni = 1e3 * apply_trans(read_trans(), cap[0])
    path = write(
        tmp_path, NUMBERED, mni, {"EEGCoordinateSystem": "MNI152NLin2009cAsym"}
    )
    assert_allclose(positions(read(path, NUMBERED)), cap[0], atol=1e-6)


def test_rows_without_a_position_are_left_out(cap, tmp_path):
    more = "ECG\tn/a\tn/a\tn/a\nT1\tn/a\tn/a\tn/a\n\nT2\t\t\t\nT9\n"
    info = read(write(tmp_path, NAMES, cap[0], more=more), [*NAMES, "T1"])
    assert_allclose(positions(info), [*cap[0], [np.nan] * 3])


def test_a_table_as_a_spreadsheet_saves_it(cap, tmp_path):
    rows = [f"{z},{x},{y},{n} ,cup" for n, (x, y, z) in zip(NAMES, cap[0], strict=True)]
    path = tmp_path / "positions.csv"
    path.write_bytes("\r\n".join(["Z,X,Y,Name,Type", *rows]).encode("utf-8-sig"))
    assert_allclose(positions(read(path, NAMES)), cap[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(more="T1\t1.5.\t2\t3\n"), "lacks a number for x, y or z"),
        (dict(more="Cz\t1\t2\t3\n"), "needs a name of its own: 'Cz'"),
        (dict(sidecar={"iEEGCoordinateSystem": "ACPC"}), "intracranial"),
    ],
)
def test_bad_files(cap, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        read(write(tmp_path, NAMES, cap[0], **options), NAMES)
