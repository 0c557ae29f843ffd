"""``mne-dipsmooth seizures``, and the words of its report."""

import html
import re

import helpers
import mne
import pandas as pd
import pytest

from mne_dipsmooth import (
    SmoothedDipoles,
    read_result,
    smooth_dipoles,
    smooth_seizures,
    write_report,
)
from mne_dipsmooth._cli import main
from mne_dipsmooth._report.content.findings import list_findings
from mne_dipsmooth._report.seizures.page import name_seizures
from mne_dipsmooth._report.seizures.sentences import compare, describe
from mne_dipsmooth._utils.diagnostic import Diagnostic

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def text_of(path):
    page = re.sub(r"(?s)<(script|style).*?</\1>", "", path.read_text(encoding="utf-8"))
    return html.unescape(re.sub(r"<[^>]*>", " ", page))


@pytest.fixture(scope="module")
def raw(clinic):
    right, left = clinic.field(clinic.right), clinic.field(clinic.left)
    rhythms = [(right, 25, 6), (right, 75, 4), (left, 125, 6)]
    return clinic.record(rhythms, [25, 75, 125], length=140)


def test_from_a_recording_to_its_report(clinic, raw, tmp_path, capsys):
    raw.save(tmp_path / "night-raw.fif")
    (tmp_path / "marks.csv").write_text("time (s),label\n26,Sz Smith\n51,sz end\n")
    spike = mne.EvokedArray(1e-4 * clinic.field(clinic.left)[:, None], raw.info)
    cov = mne.make_ad_hoc_cov(raw.info, 5e-6)
    smooth_dipoles(spike, clinic.fwd, cov, baseline=None).save(tmp_path / "result.h5")
    out, names = tmp_path / "out", [tmp_path / "night-raw.fif", tmp_path / "marks.csv"]
    flags = ["--out", out, "--duration", 10, "--spikes", tmp_path]
    assert (
        main(list(map(str, ["seizures", names[0], "--marks", names[1], *flags]))) == 0
    )
    said, page = capsys.readouterr().out, text_of(out / "report.html")
    table = pd.read_csv(out / "seizures.tsv", sep="\t")
    for text in said, page, table["summary"][0]:
        assert "Seizure 1 starts in the right temporal region" in text
        assert "Smith" not in text
    assert "later than the true one, and elsewhere" in page
    assert re.search(r"Spike group 1 \(2A\) are 1\d\d mm apart", page)
    assert table[["seizure", "time_s"]].values.tolist() == [[1, 26]]
    (same,) = smooth_seizures(raw, clinic.fwd, [26], duration=10, rng=0)
    saved = read_result(out / "seizure-1" / "result.h5")
    assert saved.sources[0].onset == pytest.approx(same.sources[0].onset, abs=0.01)
    assert (out / "seizure-1" / "exports" / "onset.nii.gz").exists()
    assert (out / "report.pdf").exists()


def test_the_warnings_of_spikes_beside_a_seizure_have_pictures(clinic, raw, tmp_path):
    spike = mne.EvokedArray(1e-4 * clinic.field(clinic.left)[:, None], raw.info)
    cov = mne.make_ad_hoc_cov(raw.info, 5e-6)
    record = smooth_dipoles(spike, clinic.fwd, cov, baseline=None)._record
    doubts = (Diagnostic(x, x) for x in ("poor_fit", "signal_in_baseline"))
    spikes = SmoothedDipoles(record.with_diagnostics(*doubts))
    seizures = smooth_seizures(raw, clinic.fwd, [26], duration=8, rng=0)
    path = write_report([*seizures, spikes], tmp_path / "report.html")
    assert "Spike group 1: EEG residual" in text_of(path)
    assert not helpers.dead_links(path)


def test_seizures_are_compared(clinic, raw):
    results = smooth_seizures(raw, clinic.fwd, duration=8, rng=0)

    def said(chosen):
        return " ".join(compare(list_findings(name_seizures(chosen))))

    assert "Seizure 1 and Seizure 2 start in one place" in said(results[:2])
    assert "do not start in one place" in said(results)
    assert not said(results[:1])


def test_a_piece_is_never_said_to_start(clinic, raw):
    epochs = mne.make_fixed_length_epochs(raw.copy().crop(32, 36), 2)
    findings = list_findings(name_seizures(smooth_seizures(epochs, clinic.fwd, rng=0)))
    text = " ".join([*(describe(x, None) for x in findings), *compare(findings)])
    assert "lies in the right" in text and "lie in one place" in text
    assert "start" not in text


def test_a_report_with_no_rhythm_rules_nothing_out(clinic, tmp_path):
    (result,) = smooth_seizures(clinic.record([]), clinic.fwd, duration=5, rng=0)
    page = text_of(write_report(result, tmp_path / "report.html"))
    assert "no focal onset could be told" in page and "starts in" not in page


def test_options_that_epochs_cannot_use(tmp_path, capsys):
    (epochs := tmp_path / "pieces-epo.fif").touch()
    assert (
        main(["seizures", str(epochs), "--out", str(tmp_path), "--duration", "9"]) == 2
    )
    assert "--duration is for a continuous recording" in capsys.readouterr().err
