"""Every format opens, or says what it needs; and its EEG comes out in volts."""

import shutil
import sys
import warnings

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_dipsmooth import make_spike_epochs
from mne_dipsmooth._recordings.formats import main_file, read_recording
from mne_dipsmooth._recordings.units import eeg_gains

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(
    ("name", "kind", "count"),
    [
        ("test_nicolet_raw.data", "eeg", 29),
        ("test_nicolet_raw.head", "eeg", 29),
        ("test_egi.raw", "eeg", 256),
        ("test_raw_chanloc.fdt", "eeg", 61),
        ("Analyzer_nV_Export.vmrk", "eeg", 32),
        ("subsecond_starttime.edf", "eeg", 3),
        ("Example_RICOH160-1_10020-export_anonymyze.con", "mag", 160),
    ],
)
def test_real_files_open_by_any_part(data_dir, name, kind, count):
    raw = read_recording(main_file(data_dir / "vendors" / name))
    assert raw.get_channel_types().count(kind) == count
    assert np.isfinite(raw.get_data(stop=2)).all()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.cnt": b"RIFF"}, "needs the package antio.*pip install antio"),
        (
            {"a.dat": b"", "a.dap": b"SampleTimeUsec = 4000\nSampleFreqHz = 250"},
            "needs the package curryreader",
        ),
        ({"a.mat": b""}, "needs the package pymatreader"),
        ({"a.mff/signal1.bin": b""}, "needs the package mffpy"),
        ({"a.dat": b"\1\2"}, r"must hold its header: a \.dap"),
        ({"a.eeg": b"\1\2"}, r"must hold a\.vhdr"),
        ({"a.data": b""}, r"must hold a\.head"),
        ({"a.fdt": b""}, r"must hold a\.set"),
        ({"c,rfDC": b""}, "must hold the system's file named config"),
        ({"a.cnt": b"Version 3.0"}, r"Export it .* as EDF\+"),
        ({"a.dat": b"", "a.dap": b""}, "seems damaged"),
        ({"a.trc": b""}, r"no reader for it.*EDF\+"),
        ({"a.snirf": b""}, "fNIRS"),
    ],
)
def test_what_is_needed_is_named(tmp_path, monkeypatch, files, message):
    for package in ("antio", "curryreader", "pymatreader", "mffpy"):
        monkeypatch.setitem(sys.modules, package, None)
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_recording(main_file(tmp_path / next(iter(files))))


def test_real_files_that_are_not_whole(data_dir, tmp_path):
    with pytest.raises(ValueError, match="annotations and no signals.*--marks"):
        read_recording(data_dir / "vendors/SC4001EC-Hypnogram.edf")
    for name, part in [
        ("Analyzer_nV_Export.vhdr", "eeg"),
        ("test_raw_chanloc.set", "fdt"),
    ]:
        with pytest.raises(ValueError, match=rf"must hold .*\.{part}"):
            read_recording(
                tmp_path / shutil.copy(data_dir / "vendors" / name, tmp_path)
            )


def test_bti_takes_the_files_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(mne.io, "read_raw_bti", lambda *paths: paths)
    paths = [tmp_path / name for name in ("c,rfDC", "config", "hs_file")]
    paths[0].touch(), paths[1].touch()
    assert read_recording(main_file(tmp_path)) == (*paths[:2], None)
    paths[2].touch()
    assert read_recording(paths[0]) == tuple(paths)


MICROVOLTS = 20 * np.random.default_rng(0).standard_normal((3, 1000))


def edf_in(units, path):
    signals = [
        edfio.EdfSignal(x, 100, label=name, physical_dimension=unit)
        for x, name, unit in zip(MICROVOLTS, ["C3", "Cz", "C4"], units, strict=True)
    ]
    edfio.Edf(signals).write(path / "a.edf")
    return read_recording(path / "a.edf")


@pytest.mark.parametrize(
    ("units", "given"),
    [(["uv", "UV", "uV"], None), (["", "uV", "mV"], "uV"), (["microV"] * 3, None)],
)
def test_units_become_volts(tmp_path, units, given):
    raw = edf_in(units, tmp_path)
    volts = eeg_gains(raw, given)[:, None] * raw.get_data()
    assert_allclose(volts, 1e-6 * MICROVOLTS, atol=1e-8)


def test_the_unit_of_other_formats_can_be_set(data_dir):
    raw = read_recording(data_dir / "vendors/Analyzer_nV_Export.vhdr")
    assert_allclose(eeg_gains(raw, None), 1)
    assert_allclose(eeg_gains(raw, "uV"), 1000)
    raw = mne.io.RawArray(np.zeros((2, 5)), mne.create_info(2, 1.0, ["eeg", "mag"]))
    assert_allclose(eeg_gains(raw, "uV"), [1e-6, 1])


@pytest.mark.parametrize(
    ("units", "message"),
    [
        (["", "", ""], r"C3, Cz, C4 spans.*says none.*eeg=1e-06"),
        (["uV", "", "uV"], "EEG of Cz spans"),
        (["mV"] * 3, r"says 'mV'.*eeg=0\.001"),
    ],
)
def test_wrong_units_are_refused_by_channel(tmp_path, units, message):
    with pytest.raises(ValueError, match=message):
        make_spike_epochs(edf_in(units, tmp_path), [3.0, 5.5])


@pytest.mark.parametrize(
    ("name", "filters", "rate"),
    [("EMG chin", "HP:10Hz LP:100Hz", 250), ("Resp", "HP:0.1Hz LP:5Hz", 25)],
)
def test_the_filters_of_other_channels_are_ignored(tmp_path, name, filters, rate):
    def signal(name, filters="HP:0.3Hz LP:70Hz", rate=250):
        data = np.random.default_rng(0).normal(0, 20, 20 * rate)
        return edfio.EdfSignal(
            data, rate, label=name, physical_dimension="uV", prefiltering=filters
        )

    signals = [signal(name, filters, rate), *map(signal, ["C3", "Cz", "C4"])]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    with warnings.catch_warnings(action="error"), mne.use_log_level("warning"):
        raw = read_recording(tmp_path / "a.edf")
        info = make_spike_epochs(raw, [3.1, 9.2], highpass=0, lowpass=0).info
    assert (info["highpass"], info["lowpass"]) == (0.3, 70)
    with pytest.warns(RuntimeWarning, match="a high-pass at 12 Hz"):
        make_spike_epochs(raw.load_data().filter(12, None), [3.1], verbose="warning")
