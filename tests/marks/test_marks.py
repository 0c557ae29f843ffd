"""Marks are read as people save them, and never guessed."""

import re
from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth._marks.marks import TimeFormat, Wanted, read_marks
from mne_dipsmooth._recordings.formats import read_recording
from mne_dipsmooth._utils.messages import ON_COMMAND_LINE

START = datetime(2024, 3, 5, 10, 15, tzinfo=UTC)
TIMES = [12.5, 47.124, 1250.75]


@pytest.fixture(autouse=True)
def _on_command_line():
    token = ON_COMMAND_LINE.set(True)
    yield
    ON_COMMAND_LINE.reset(token)


def make_raw(duration=3000, start=START, first_time=0, sfreq=250):
    raw = mne.io.RawArray(
        np.zeros((1, duration * sfreq)),
        mne.create_info(1, sfreq, "eeg"),
        first_samp=first_time * sfreq,
        verbose="error",
    )
    return raw.set_meas_date(start)


@pytest.fixture
def read(tmp_path):
    def read(text, labels=(), raw=None, skip_outside=False, **given):
        path = tmp_path / "marks.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_marks(
            make_raw() if raw is None else raw,
            path,
            labels,
            time_format=TimeFormat(**given),
            skip_outside=skip_outside,
        )

    return read


def times(marks):
    return [round(mark.time, 3) for mark in marks.spikes]


@pytest.mark.parametrize(
    "text",
    [
        "time,label\n12.5,spike\n47.124,spike\n1250.75,spike\n",
        "\ufeffsep=;\r\nZEIT;TYP\r\n12,5;Spike\r\n;\r\n47,124;SPIKE \r\n"
        "1.250,75;spike.",
        "Onset;focal\nStart time;10:15:00\n\nTime (s);Label\n"
        "12,5;a\n47,124;a\n1250,75;a",
        "Time [ms]\n12500\n47124\n1250750\n",
        'time_ms,type\n"12,500",a\n"47,124",a\n"1,250,750",a\n',
        "Time;Label\nms;\n12.500;a\n47.124;a\n1 250 750;a\n",
        "Time, ms\n12500\n47124\n1250750\n",
        "sample\n3125\n11781\n312687.5\n",
        "time\n12,5\n47,124\n1250,75\n",
        '"time";\n"12,5";\n47,124;\n1250,75;\n',
        "12,5\n47,124\n1250,75\n",
        "1,12.5,0,a\n2,47.124,0,a\n3,1250.75,0,a\n",
        "time label\n1250.75   a\n12.5  a\n47.124 a\n",
        "time\n12500 ms\n47.124 s\n1.25075E+03 s\n",
        "time,channel\n12.5,T3\n47.124,F7\n1250.75,T3\n",
        "# exported\nno,time\n#1,12.5\n#2,47.124\n# later\nno,time\n#3,1250.75\n",
        "time\n10:15:12.5\n10:15:47,124\n10:35:50.750 AM\n",
        "Time of day\n10:15:12.5\n10:15:47.124\n10:35:50.75\n",
        "Date and time\n2024-03-05 10:15:12.5\n2024-03-05 10:15:47.124\n"
        "2024-03-05 10:35:50.75\n",
        "time\n0:00:12.5\n0:00:47.124\n0:20:50.75\n",
        "time\n05/03/2024 10:15:12.5\n05/03/2024 10:15:47.124\n05/03/2024 10:35:50.75",
        "time\n3/5/2024 10:15:12.5\n3/5/2024 10:15:47.124\n3/5/2024 10:35:50.75",
        "t\n5 Mar 2024 10:15:12.5\n5 Mar 2024 10:15:47.124\n5 Mar 2024 10:35:50.75",
        "time\n2024-03-05T11:15:12.5+01:00\n2024-03-05T10:15:47.124Z\n"
        "2024-03-05 10:35:50.75",
        "start,peak time,end\n12,12.5,13\n47,47.124,48\n1250,1250.75,1251\n",
        "time\tlabel\n12.5\té\n47.124\té\n1250.75\té\n".encode("utf-16"),
        "time;label\r12.5;é\r47.124;é\r1250.75;é\r".encode("cp1252"),
    ],
)
def test_forms_of_one_table(read, text):
    marks = read(text)
    assert times(marks) == TIMES
    assert not marks.warnings
    assert all(mark.duration == 0 for mark in marks.spikes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n1250\n2471\n", "line 2 .'1250'.*--time-unit s or ms or samples"),
        ("time\n12500\n47124\n", "--time-unit ms or samples"),
        ("time (s);label\n1,250;a\n2,471;a\n", "decimals or thousands"),
        ("time,label\n12,5,spike\n", "Line 2 has 3 cells.*semicolons"),
        ("12,1\n47,2\n90,1\n", "not clear which number"),
        ("1,12500\n2,47124\n3,50000\n", "not clear which number"),
        ("12,5,a\n47,25,a\n", "not clear which number"),
        ("time,latency\n1.5,2.5\n", "'time' and 'latency'.*--time-column"),
        ("when,what\n1.5,a\n", "when, what.*--time-column"),
        ("No, Reaction time , what\n1,1.5,a\n", "Reaction time.*--time-column"),
        ("time\n20:30.5\n", "times of day.*or the time elapsed"),
        ("time\n12.5\n10:15:20.1\n", "mixes numbers"),
        ("time,label\n12.5,a\n#VALUE!,a\n", "no time in line 3"),
        ("time,label\n12.5,a\n,a\n", "no time in line 3"),
        ("time\n12.5\n1.2.5\n", "no time in line 3"),
        ("time,duration\n12.5,-1\n", "duration.*line 2"),
        ("time\n12.5\n4712.4\n-1\n", r"2 of 3.*3000.0 s: line 3 \(4712.4\), line 4"),
        ("time\n2024-03-06 10:15:12.5\n", "outside the recording"),
        ("time,label\n", "holds no marks.*--marks.*--detect"),
        ("", "holds no times"),
        (b"PK\x03\x04", "workbook"),
        (b"abc\0\0\x01", "not a text file"),
    ],
)
def test_doubtful_tables_are_refused_by_name(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_options_settle_doubts(read):
    assert times(read("time\n1250\n", unit="ms")) == [1.25]
    assert times(read("time\n1250\n", unit="samples")) == [5]
    assert times(read("time\n12:30.5\n", unit="elapsed")) == [750.5]
    assert times(read("When,what\n1.5,a\n", column="when")) == [1.5]
    assert times(read("time\n1.5\n4000.5\n", skip_outside=True)) == [1.5, 4000.5]
    # As thousands, these would be past the end.
    assert times(read("time (s)\n12,500\n47,124\n")) == TIMES[:2]


def test_times_of_day_across_midnight_and_over_days(read):
    night = make_raw(start=START.replace(hour=23, minute=59))
    assert times(read("time\n23:59:30.5\n00:01:00.25\n", raw=night)) == [30.5, 120.25]
    with pytest.raises(ValueError, match="times of day"):
        read("time\n00:01:00.25\n", raw=night)
    assert times(read("time\n00:01:00.25\n", raw=night, unit="clock")) == [120.25]
    with pytest.raises(ValueError, match="more than once"):
        read("time\n11:00:00.5\n", raw=make_raw(100_000, sfreq=1), unit="clock")
    with pytest.raises(ValueError, match="no start time"):
        read("time\n11:00:00.5\n", raw=make_raw(start=None), unit="clock")


def test_a_first_sample_that_is_not_at_zero(read):
    raw = make_raw(100, first_time=40)
    with pytest.raises(ValueError, match="40.000 s after.*--time-origin"):
        read("time\n50.5\n", raw=raw)
    assert times(read("time\n50.5\n", raw=raw, origin="file")) == [50.5]
    assert times(read("time\n50.5\n", raw=raw, origin="acquisition")) == [10.5]
    assert times(read("time\n10.5\n50.5\n", raw=raw)) == [10.5, 50.5]
    assert times(read("time\n50.5\n130.5\n", raw=raw)) == [10.5, 90.5]
    assert times(read("onset\tduration\n50\tn/a\n", raw=raw)) == [50]  # BIDS defines it
    assert times(read("time\n10:15:50.5\n", raw=raw)) == [10.5]


@pytest.mark.parametrize("start", [START, None])
@pytest.mark.parametrize("name", [None, "a.csv", "a.txt", "a-annot.fif"])
def test_annotations_of_a_cropped_recording(tmp_path, start, name):
    raw = make_raw(140, start)
    raw.set_annotations(mne.Annotations([50.5, 130.25], 0, "spike")).crop(40)
    path = name and tmp_path / name
    if path:
        raw.annotations.save(path)
    assert times(read_marks(raw, path)) == [10.5, 90.25]


def test_labels_are_listed_and_chosen(read):
    text = (
        "onset\tduration\ttrial_type\tsample\n1.5\t0.1\tSpike\t375\n2.5\t0\tspike\t625\n"
        "3.5\t0\tComment/Sharp\t875\n4\t2.5\tBAD_move\t1000\n9.5\t0\tn/a\t2375\n"
    )
    with pytest.raises(ValueError, match=r"--labels:\n +2  'spike'\n +1  'comment"):
        read(text)
    with pytest.raises(ValueError, match="no label 'spik'"):
        read(text, ["spik"])
    marks = read(text, ["SPIKE", "sharp"])
    assert [mark[:3] for mark in marks.spikes] == [
        (1.5, 0.1, "SPIKE"),
        (2.5, 0, "SPIKE"),
        (3.5, 0, "sharp"),
    ]
    assert_allclose(marks.bad_spans, [[4, 6.5]])
    assert marks.others == {"unlabelled": 1}


def test_durations_keep_their_own_unit(read):
    for text in (
        "time (s),duration (ms)\n1.5,80\n",
        "time (ms),duration\n1500,80\n",
        "start,end\n1.5,1.58\n",
        "time,duration\n10:15:01.5,00:00:00.08\n",
    ):
        assert_allclose(read(text).spikes[0][:2], (1.5, 0.08))


def test_ignored_lines_are_warned_of(read):
    footer = read("time;label\n1.5;a\nSigned;A. Name\n")
    assert times(footer) == [1.5]
    assert footer.warnings == ["Ignored line(s) with no time in the file of marks: 3."]


@pytest.mark.parametrize(
    ("note", "is_bad"),
    [(x, False) for x in ("Badezimmer", "BADEZIMMER", "badanie", "Edgar", "badêl")]
    + [(x, True) for x in ("BAD_move", "bad", "Bad Interval/", "BadSegment", "BAD1")],
)
def test_only_the_word_bad_makes_a_bad_span(note, is_bad):
    raw = make_raw(20).set_annotations(mne.Annotations([2, 5], [0, 9], ["a", note]))
    assert len(read_marks(raw, labels="a").bad_spans) == is_bad


@pytest.mark.parametrize("heading", ["patient", "Name", "who", "Reader ID"])
def test_a_name_does_not_become_a_label(read, heading):
    marks = read(f"time (s),{heading}\n1.5,Ann Other\n2.5,Ann Other\n")
    assert {x.label for x in marks.spikes} == {"unlabelled"} and not marks.others


def test_words_under_an_unknown_heading_must_be_chosen(read):
    text = "time (s),patient,Befund\n1.5,A,spike\n2.5,B,blink\n"
    with pytest.raises(ValueError, match="several labels"):
        read(text)
    assert [x[:3] for x in read(text, ["Spike"]).spikes] == [(1.5, 0, "Spike")]


def test_cyrillic_labels_need_the_option_that_is_named(read, tmp_path):
    word, path = "спайк", tmp_path / "a.edf"
    notes = [edfio.EdfAnnotation(2.5, None, "QQQQQ")]
    edfio.Edf([edfio.EdfSignal(np.arange(9.0), 1)], annotations=notes).write(path)
    path.write_bytes(path.read_bytes().replace(b"QQQQQ", word.encode("cp1251")))
    (tmp_path / "a.csv").write_text(f"time,label\n2.5,{word}\n", "cp1251")
    raw, given = read_recording(path), TimeFormat(encoding="cp1251")
    for source in (None, path, tmp_path / "a.csv"):
        with pytest.raises(ValueError, match="(?s)no label.*--encoding cp1251"):
            read_marks(raw, source, word)
        assert times(read_marks(raw, source, word, time_format=given)) == [2.5]
    with pytest.raises(ValueError, match="--encoding must be such as"):
        TimeFormat(encoding="russian")


@pytest.mark.parametrize("name", ["MARKS.EDF", "reviewed.vmrk", "REVIEWED.VMRK"])
def test_files_that_mne_does_not_open(tmp_path, name):
    path = tmp_path / name
    path.write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=Comment,spike,626,1,0\nMk2=Comment,spike,1276,1,0\n"
    )
    if name == "MARKS.EDF":
        notes = [edfio.EdfAnnotation(x, None, "spike") for x in (2.5, 5.1)]
        edfio.Edf([], annotations=notes).write(path)
    raw = make_raw(10, datetime(1985, 1, 1, tzinfo=UTC))
    assert times(read_marks(raw, path)) == [2.5, 5.1]


def test_the_usual_labels_need_no_choosing():
    notes = mne.Annotations([1, 2, 3], 0, ["eyes", "kind 1/candidate", "Sz onset"])
    raw = make_raw(10).set_annotations(notes)
    (mark,) = read_marks(raw).spikes
    assert (mark.label, mark.origin) == ("kind 1", "candidate")
    raw.annotations.delete(1)
    seizures = Wanted("seizures", re.compile("sz", re.IGNORECASE))
    assert times(read_marks(raw, wanted=seizures)) == [3]
