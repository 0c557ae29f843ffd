"""The tables of a BIDS folder are found, and only the recording's own."""

import mne
import numpy as np
import pytest

from mne_dipsmooth._recordings.bids import Sidecars, apply_channels, find_sidecars

PLACES = "name\tx\ty\tz\nCz\t0\t0.01\t0.1\n"


def make(folder, *names, text=PLACES):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return [folder / name for name in names]


@pytest.mark.parametrize("folder", ["", "sub-1/eeg"])
def test_only_the_tables_of_this_run_are_taken(tmp_path, folder):
    recording, channels, electrodes, *_ = make(
        tmp_path / folder,
        "sub-1_task-a_run-1_eeg.edf",
        "sub-1_task-a_run-1_channels.tsv",
        "sub-1_space-CapTrak_electrodes.tsv",
        "sub-1_task-a_channels.tsv",
        "sub-1_task-a_run-10_events.tsv",
        "sub-11_task-a_run-1_events.tsv",
        "myevents.tsv",
    )
    assert find_sidecars(recording) == Sidecars(channels, None, (electrodes,))
    electrodes.write_text("name\tx\ty\tz\nCz\tn/a\tn/a\tn/a\n")
    assert find_sidecars(recording).electrodes == ()
    assert find_sidecars(recording.with_name("night.edf")) == Sidecars()


@pytest.mark.parametrize(
    "stem",
    [
        "sub-1_ses-2_task-a",
        "sub-1_ses-2_run-01_task-a",
        "sub-P-01_ses-2_task-a",
        "sub-1_ses-2_Task-A_seg-2",
    ],
)
def test_tables_are_inherited_under_nearly_bids_names(tmp_path, stem):
    subject = stem.partition("_")[0]
    recording, channels, events, electrodes, _ = make(
        tmp_path / "study [2024]",
        f"{subject}/ses-2/eeg/{stem}_eeg.edf",
        "task-a_channels.tsv",
        f"{subject}/{subject}_events.tsv",
        f"{subject}/ses-2/eeg/{subject}_ses-2_run-1_electrodes.tsv",
        "task-b_channels.tsv",
    )
    assert find_sidecars(recording) == Sidecars(channels, events, (electrodes,))


def test_the_electrodes_of_the_own_run_come_first(tmp_path):
    recording, electrodes, _ = make(
        tmp_path,
        "sub-1_run-02_eeg.edf",
        "sub-1_run-2_electrodes.tsv",
        "sub-1_run-1_electrodes.tsv",
    )
    assert find_sidecars(recording).electrodes == (electrodes,)


def test_status_and_types(tmp_path):
    info = mne.create_info(["EEG T3", "Cz", "X1", "X2", "C4"], 1.0, "eeg")
    raw = mne.io.RawArray(np.zeros((5, 2)), info, verbose="error")
    rows = ["\ufeffname\ttype\tstatus", "T7\tEEG\tBad ", "Cz\tn/a", "X1\tVEOG\tgood"]
    rows += ["X2\tGSR\tn/a", "C4\tECOG\tgood", "Q\tEEG\tbad"]
    (tmp_path / "a.tsv").write_text("\r\n".join(rows), "utf-8")
    with pytest.warns(RuntimeWarning, match="does not have: Q"):
        apply_channels(raw, tmp_path / "a.tsv")
    assert raw.info["bads"] == ["EEG T3"]
    assert raw.get_channel_types() == ["eeg", "eeg", "eog", "misc", "ecog"]
