"""The report says what it must, names nobody, and keeps users' text as text."""

import re
import shutil
from html.parser import HTMLParser

import helpers
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

from mne_dipsmooth import smooth_dipoles, smooth_spikes, write_report
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

NAME = "Quasimodo"
MARKUP = '<img src=x onerror="alert(1)"> & $\\frac$'


class Page(HTMLParser):
    """The visible text of a page, its table rows and the files it refers to."""

    def __init__(self, path):
        super().__init__()
        self.parts, self.rows, self.sources, self.tag = [], [], [], None
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attrs):
        self.tag, attrs = tag, dict(attrs)
        if tag == "tr":
            self.rows.append([])
        if "src" in attrs or tag == "link":
            self.sources.append(attrs.get("src") or attrs["href"])

    def handle_data(self, data):
        if self.tag not in ("script", "style") and data.strip():
            self.parts.append(data)
            if self.tag in ("td", "th"):
                self.rows[-1].append(data)

    def row(self, name):
        return next(row[1:] for row in self.rows if row[:1] == [name])


@pytest.fixture(scope="module")
def written(tmp_path_factory, cache_dir):
    """Groups from a recording that names a person everywhere, and their report."""
    folder = tmp_path_factory.mktemp(NAME)
    with mne.use_log_level("error"):
        head = make_demo_head(cache_dir, meg=False, spacing=0.02)
        shutil.copytree(head.subjects_dir / head.subject, folder / NAME)
        fwd = head.forward.copy()
        fwd["src"][0]["subject_his_id"] = NAME
        raw, truth = simulate_recording(head, n_spikes=6, snr=40, rng=0)
        raw.info["subject_info"] = {"last_name": NAME, "his_id": NAME}
        raw.info["description"] = raw.info["experimenter"] = NAME
        raw.set_meas_date(1e9)  # 2001-09-09
        raw.annotations.append(truth.peak_times[0], 0.1, f"BAD {NAME}")
        epochs = mne.Epochs(raw, None, "spike", -0.6, 0.2, baseline=None)
        groups = smooth_spikes(
            epochs, fwd, head.cov, groups=[MARKUP] * 6, single_spikes=True, rng=0
        )
        assert NAME in groups.failures[0]
        groups[0].evoked.comment = NAME
        accuracy = groups.check_accuracy(n_runs=2, rng=0)
    path = write_report(
        groups,
        folder / f"{NAME}.html",
        subject=NAME,
        subjects_dir=folder,
        title=f"</title>{MARKUP}",
        accuracy=accuracy,
    )
    return groups, path


def test_it_has_every_part(written):
    text = Page(written[1]).text
    for words in (
        "For research use only",
        "bounds the position of a dipole, not the extent of the focus",
        "Maps at onset, half-rise and peak",
        "Traces",
        "EEG topographies and fit",
        "Classical single dipole",
        "5 of 5 spikes showed a source",
        "Accuracy on simulated spikes",
        "1 spike could not be read",
        "Settings",
        "Methods",
        "Marked spikes were grouped by their labels",
    ):
        assert words in text


def test_its_numbers_are_the_results(written):
    page, source = Page(written[1]), written[0][0].result.sources[0]
    position = page.row("Position at peak (head, mm)")[0].replace("−", "-")
    assert np.allclose(
        np.fromstring(position, sep=","), 1e3 * source.peak_position, 0, 0.5
    )
    assert (
        page.row("Strength at the peak")[0] == f"{1e9 * source.peak_amplitude:.0f} nAm"
    )
    assert page.row("Side")[0] == "left"


def test_it_names_nobody(written):
    data = written[1].read_text("utf-8")
    assert not re.search(f"{NAME}|2001-09|pytest-", data, re.IGNORECASE)


def test_it_stands_alone_and_keeps_text_as_text(written):
    page = Page(written[1])
    assert len(page.sources) >= 4
    assert all(source.startswith("data:image/") for source in page.sources)
    assert f"Group 1 ({MARKUP})" in page.text and f"</title>{MARKUP}" in page.text


def test_no_source_and_no_mri(tmp_path, eeg_info, small_forward, small_cov):
    noise = helpers.simulate(eeg_info, small_forward, small_cov)
    noise.comment = NAME
    result = smooth_dipoles(noise, small_forward, small_cov, tmin=0.05, rng=0)
    figures, path = plt.get_fignums(), tmp_path / "a.html"
    text = Page(write_report(result, path)).text
    assert "No source stands out" in text and NAME not in text
    assert plt.get_fignums() == figures
    with pytest.raises(FileExistsError, match="overwrite"):
        write_report(result, path)
    with pytest.raises(ValueError, match="must end in .html"):
        write_report(result, tmp_path / "a.h5")
    with pytest.raises(TypeError, match="smooth_dipoles"):
        write_report(noise, tmp_path / "b.html")
    assert list(tmp_path.iterdir()) == [path]
