"""Tables of contacts are read as people save them."""

import json

import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth._heads.sensors.contacts import read_contacts

PLACES = [[-40.5, 10, 2.25], [-44, 12.5, 3]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name\tx\ty\tz\tsize\nÄ1\t-40.5\t10\t2.25\tn/a\n"
         "Ä'2\t-44\t12.5\t3\t2\nR\tn/a\tn/a\tn/a\t1", "utf-8"),
        ("Implantation;;;\r\n\r\nX (mm);Y (mm);Z (mm);Contact\r\n"
         "-40,5;10;2,25;Ä1\r\n-44;12,5;3;Ä'2\r\n;;;", "cp1252"),
        ("no,Label,x,y,z\n1,Ä1,\"-40,5\",10,2.25\n2,Ä'2,−44,12.5,3\n", "utf-8-sig"),
        ("name\tx_m\ty_m\tz_m\nÄ1\t-0.0405\t1e-2\t0.00225\n"
         "Ä'2\t-0.044\t0.0125\t.003\n", "utf-16"),
        ("name  x  y  z\nÄ1  -40.5  10  2.25\nÄ'2  -44  12.5  3\n", "utf-8"),
    ],
)  # fmt: skip
def test_as_saved(tmp_path, text, encoding):
    (path := tmp_path / "contacts.csv").write_bytes(text.encode(encoding))
    names, positions, _ = read_contacts(path, "scanner")
    assert names == ["Ä1", "Ä'2"]
    assert_allclose(positions, PLACES)


@pytest.mark.parametrize("row", ["Total,81,2,4", "Mean:,40.5,1,2", "SUM,2,,"])
def test_a_summary_row_is_no_contact(tmp_path, row):
    (path := tmp_path / "a.csv").write_text(f"name,x,y,z\nA1,40,1,2\nA2,41,1,2\n{row}")
    assert read_contacts(path, "scanner")[0] == ["A1", "A2"]


def test_bids_tells_the_frame_and_the_unit(tmp_path):
    path = tmp_path / "sub-1_electrodes.tsv"
    path.write_text("name\tx\ty\tz\nA1\t-0.0405\t0.01\t0.00225\n")
    with pytest.raises(ValueError, match="frame is not known.*contacts_frame"):
        read_contacts(path, None)
    sidecar = {"iEEGCoordinateSystem": "ACPC", "iEEGCoordinateUnits": "m"}
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(sidecar))
    _, positions, frame = read_contacts(path, None)
    assert frame == ("scanner", False, True)
    assert_allclose(positions, PLACES[:1])


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("A1,1,20,3", "needs a header"),
        ("name,x,y,z\nA1,-40,5,10,2", "Line 2 .* decimal commas"),
        ("name,x,y,z\nA1,40,,2", "Line 2 lacks a number"),
        ("name,x,y,z\nA1,40,1,2\nA1,41,1,2", "Line 3 needs a name of its own"),
        ("name,x,y,z\nA1,0.04,0.01,0.02", "not in mm"),
        ("name,x,y,z,mni x,mni y,mni z\nA1,40,1,2,40,1,2", "several sets"),
    ],
)
def test_refusals(tmp_path, text, match):
    (path := tmp_path / "contacts.csv").write_text(text)
    with pytest.raises(ValueError, match=match):
        read_contacts(path, "scanner")
