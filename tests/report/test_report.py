"""The report says what it must, names nobody, and keeps users' text as text."""

import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import helpers
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pypdf import PdfReader

from mne_dipsmooth import (
    Diagnostic,
    SmoothedDipoles,
    make_spike_epochs,
    smooth_dipoles,
    smooth_spikes,
    write_report,
)
from mne_dipsmooth._cli.summary import say_sources
from mne_dipsmooth._report.blocks import Picture, Text
from mne_dipsmooth._report.content import summary, words
from mne_dipsmooth._report.content.cautions import sort_cautions
from mne_dipsmooth._report.content.findings import list_findings
from mne_dipsmooth._report.content.sections import Sections
from mne_dipsmooth._report.render.pdf import write_pdf
from mne_dipsmooth._report.seizures import sentences
from mne_dipsmooth._sources.queries.fit import attainable_fit
from mne_dipsmooth._sources.record import Widespread
from mne_dipsmooth._viz.snapshots import Focus
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

NAME = "Quasimodo"
MARKUP = '<img src=x onerror="alert(1)"> & $\\frac$'


class Page(HTMLParser):
    """The visible text of a page, its table rows and the files it refers to."""

    def __init__(self, path):
        super().__init__()
        self.parts, self.rows, self.sources, self.tag = [], [], [], None
        assert not helpers.dead_links(path)
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attrs):
        self.tag, attrs = tag, dict(attrs)
        if tag == "tr":
            self.rows.append([])
        if "src" in attrs or tag == "link":
            self.sources.append(attrs.get("src") or attrs["href"])

    def handle_data(self, data):
        if self.tag not in ("script", "style", "template") and data.strip():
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
        note=f"</p></script>{MARKUP}\nSecond line, Müller",
        radiological=True,
        pdf=True,
        accuracy=accuracy,
    )
    return groups, path


def test_it_has_every_part(written):
    text = Page(written[1]).text
    for phrase in (
        "For research use only",
        "bounds the position of a dipole, not the extent of the focus",
        "left temporal",
        "5 spikes. Largest at",
        "where the noise allows",
        "Source 1A at its peak",
        "Time course",
        "EEG topographies and fit",
        "Classical single dipole",
        "5 of 5 spikes showed a source",
        "Accuracy on simulated spikes",
        "1 spike could not be read",
        "Settings",
        "Methods",
        "Marked spikes were grouped by their labels",
    ):
        assert phrase in text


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
    assert not re.search(r"[Ss]ource 0", page.text)


def test_it_names_nobody(written):
    data = written[1].read_text("utf-8")
    assert not re.search(f"{NAME}|2001-09|pytest-", data, re.IGNORECASE)
    pdf = PdfReader(written[1].with_suffix(".pdf"))
    text = " ".join(page.extract_text() for page in pdf.pages)
    assert "left temporal" in text and not pdf.metadata
    assert not re.search(f"{NAME}|2001-09|pytest-", text, re.IGNORECASE)
    assert NAME.encode() not in written[1].with_suffix(".pdf").read_bytes()


def test_it_stands_alone_and_keeps_text_as_text(written):
    page = Page(written[1])
    assert len(page.sources) >= 4
    assert all(source.startswith("data:image/") for source in page.sources)
    assert f"Group 1 ({MARKUP})" in page.text and f"</title>{MARKUP}" in page.text


def test_the_pdf_keeps_text_as_text(written):
    pages = PdfReader(written[1].with_suffix(".pdf")).pages
    text = " ".join(pages[0].extract_text().split())
    assert len(pages) <= 2 and len(pages[0].images) >= 2
    for typed in (f"</title>{MARKUP}", f"Group 1 ({MARKUP})", "Second line, Müller"):
        assert typed in text


def test_a_full_pdf_drops_pictures_and_no_text(tmp_path):
    strip = Picture("", Image.new("RGB", (72, 35)))
    blocks = [Text("title", "W" * 200 + "\x00\udcff 脳波")]
    for k in range(9):
        blocks += [Text("heading", f"Group {k}"), Text("text", "word " * 60), strip]
    write_pdf(tmp_path / "a.pdf", [*blocks, Text("warning", "Beware")], [[strip]])
    pages = PdfReader(tmp_path / "a.pdf").pages
    text = "".join(page.extract_text() for page in pages)
    assert len(pages) == 2 and "Beware" in text and "in the full report" in text
    assert text.count("word") == 9 * 60 and text.count("W") == 200
    assert "W" * 36 not in text  # 35 fill a line


def test_the_viewer_moves_in_a_browser_with_no_network(written, visit):
    page = visit(written[1])
    assert page.inner_text("h1") == f"</title>{MARKUP}"
    assert page.locator("h2").first.bounding_box()["y"] < 768  # the first screen
    assert not page.locator("table:visible").count()
    page.click("text=Scroll through the slices")
    axial = page.locator(".viewer canvas").nth(2)

    def state():
        numbers = re.findall(r"-?\d+", page.inner_text(".viewer output"))
        return np.array(numbers, float), axial.evaluate("x => x.toDataURL()")

    start, picture = state()
    table = Page(written[1]).row("Position at peak (MNI, mm)")[0]
    assert np.allclose(start, np.fromstring(table.replace("−", "-"), sep=","), 0, 2)
    page.get_by_label("Axial slice").press("End")
    assert state()[0][2] > start[2] + 30 and state()[1] != picture
    axial.click(position={"x": 80, "y": 150})
    assert state()[0][0] > 20  # radiological: the right is on the left
    top = state()[0][2]
    axial.dispatch_event("wheel", {"deltaY": 100})
    assert state()[0][2] == top  # the reader means to scroll the page
    axial.dispatch_event("wheel", {"deltaY": 100, "shiftKey": True})
    assert state()[0][2] < top
    page.click("button:text('Source 1A')")
    assert state()[1] == picture
    page.click("summary:text('Review the discharges')")
    assert "no table of marks" in page.inner_text("details[open] >> nth=0")
    assert not page.locator("text=Download spikes.tsv").count()


def changed(result, sources=None, diagnostics=(), **settings):
    """Return the finding of a result with other rows, diagnostics or settings."""
    record = result._record
    if sources is not None:
        own = record.sources[0]
        sources = [
            replace(
                own,
                summary=replace(own.summary, onset=onset),
                onset_draws=onset + np.random.default_rng(k).normal(0, 0.002, 500),
            )
            for k, onset in enumerate(sources)
        ]
    record = replace(
        record,
        sources=record.sources if sources is None else sources,
        diagnostics=tuple(Diagnostic(*x) for x in diagnostics),
        **settings,
    )
    return list_findings(SmoothedDipoles(record))[0]


def said(finding):
    texts = summary.describe(finding, None, finding.signal(), None)
    return " ".join([summary.heading(finding, None), *texts])


def test_sources_are_named_by_their_place_on_the_page(written):
    message = "Sources {} and {} are alike from 0 to 1 ms. In Python: pass rng."
    finding = changed(
        written[0][0].result, [-0.01, -0.04], [("twins", message, (0, 1))]
    )
    assert [(x.name, x.index) for x in finding.foci] == [("A", 1), ("B", 0)]
    (warning,) = sort_cautions([finding], None, [])[0]
    assert warning.text == "Sources B and A are alike from 0 to 1 ms."
    assert "Starts in source A" in said(finding)


def test_a_doubtful_order_or_a_later_phase_is_no_spread(written):
    result = written[0][0].result
    text = said(changed(result, [-0.02, -0.022]))
    assert "not clearly later" in text and "Starts in" not in text
    text = said(changed(result, [0.03], later_sources=(0,)))
    assert "not localised" in text and "Source A, of a later phase" in text
    pair = {"source": 0, "probability": 0.4, "places": ("here", "there")}
    text = said(changed(result, [-0.02], alternatives=(pair,)))
    assert "two shallower sources, here and there (probability 40%)" in text


def test_an_artefact_is_not_headlined_as_a_place(written):
    record = written[0][0].result._record
    own = record.sources[0]
    blink = replace(own, summary=replace(own.summary, artefact="eyes"))
    finding = changed(SmoothedDipoles(replace(record, sources=[blink])))
    assert summary.heading(finding, None).endswith(": probably an artefact (eyes)")


@pytest.mark.parametrize("code", ["unexplained_field", "too_short", "poor_fit"])
def test_an_open_question_is_not_called_no_source(written, code):
    text = said(changed(written[0][0].result, [], [(code, "")]))
    assert "not localised" in text and "does not mean that there is no source" in text
    assert "No source stands out" not in text


def test_orientation_in_words(written):
    record = written[0][0].result._record
    to_head, source = record.grid.mri_head_t, record.sources[0].summary
    left = mne.transforms.apply_trans(to_head, [-0.06, -0.018, 0.008])
    for current, text in [
        ((1, 0, 0), "radial, pointing to the right"),
        ((0, -0.6, 0.8), "tangential, pointing up and back"),
        ((-0.75, 0.66, 0), "oblique, pointing to the left and forward"),
    ]:
        turned = to_head[:3, :3] @ current
        placed = replace(source, peak_position=left, orientation=turned)
        assert words.orientation(record.grid, placed) == text


def test_the_noise_bounds_a_weak_fit_and_excuses_no_bad_one(written):
    record = written[0][0].result._record
    n, ones = record.rank, np.ones(len(record.times))
    settings = record.settings | {"noise_level": 1.0}
    weak = replace(record, sources=[], settings=settings, gof=5 * ones, misfit=n * ones)
    assert attainable_fit(weak, 0) == pytest.approx(5)
    assert attainable_fit(replace(weak, misfit=9.5 * n * ones), 0) == pytest.approx(90)


def test_rate_found_spikes_and_outliers(tmp_path, cache_dir):
    with mne.use_log_level("error"):
        head = make_demo_head(cache_dir, meg=False, spacing=0.02)
        raw, truth = simulate_recording(head, n_spikes=12, snr=40, rng=0)
        epochs = make_spike_epochs(raw, truth.peak_times)
        epochs.metadata.loc[epochs.metadata.index[4:], "origin"] = "found"
        epochs.get_data(copy=False)[7] *= -1
        groups = smooth_spikes(epochs, head.forward, head.cov, rng=0)
    assert groups.outliers.tolist() == [7] and len(groups._excerpts) == 12
    text = Page(write_report(groups, tmp_path / "a.html")).text
    rate = 60 * 11 / raw.duration
    assert f"11 spikes (4 marked, 7 found by the search), {rate:.0f} a minute" in text
    assert (
        "1 outlier, as analysed" in text and "No. 7" in text and "Rate over the" in text
    )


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
    (tmp_path / "c.pdf").write_text("mine")
    with pytest.raises(FileExistsError, match="c.pdf"):
        write_report(result, tmp_path / "c.html", pdf=True)


@pytest.fixture
def plain_result(written):
    """A result with one source on the template, and a maker of changed copies."""
    record = replace(written[0][0].result._record, diagnostics=(), best_guess=None)
    record = replace(record, settings=record.settings | {"head_model": "template"})

    def assumed(how, probability):
        summary = replace(
            record.sources[0].summary, assumed=how, probability=probability
        )
        return replace(record, sources=[replace(record.sources[0], summary=summary)])

    return record, assumed


def first_page(record):
    sections = Sections(list_findings(SmoothedDipoles(record)), None, None, False)
    blocks = list(sections.first_page())
    texts = [x.text for x in blocks if isinstance(x, Text)]
    return (
        texts[1],
        " ".join(texts),
        {x.name: x for x in blocks if isinstance(x, Picture)},
    )


def test_a_best_guess_never_looks_like_a_finding(plain_result, capsys):
    record, assumed = plain_result
    guess = assumed("best guess", 0.2)
    empty = replace(record, sources=[], best_guess=guess)
    heading, text, pictures = first_page(empty)
    assert heading == "The response: too weak to confirm" and "Source A" not in text
    place = SmoothedDipoles(record).to_data_frame()["peak_anatomy"][0]
    assert f"Too weak to confirm (0.20). If there is a source: {place}" in text
    assert "All sources" not in pictures
    assert np.ptp(pictures["The response: best guess"].image, axis=2).max() == 0  # grey
    assert list(first_page(guess)[2]) == list(pictures)  # a report of the guess itself
    say_sources(SmoothedDipoles(empty))
    assert "best guess, not a finding" in capsys.readouterr().out
    for name in ("plot", "plot_maps", "plot_topographies"):
        figure = getattr(SmoothedDipoles(guess), name)(show=False)
        texts = [x.get_text() for x in figure.findobj(plt.Text)]
        assert "Best guess, not a finding" in texts
        plt.close(figure)


def test_a_widespread_field_is_given_no_side(plain_result, capsys):
    record = plain_result[0]
    wide = Widespread(0.97, 0.0, record.grid.positions[:, 2] ** 2)
    heading, text, pictures = first_page(record := replace(record, widespread=wide))
    assert heading == "The response: widespread, with no focus"
    assert "probability 97%" in text and "Source A" not in text
    assert list(pictures) == ["The response: EEG traces", "The response: sLORETA"]
    say_sources(SmoothedDipoles(record))
    assert "left" not in capsys.readouterr().out


def test_the_likeliest_reading_leads(plain_result):
    record, assumed = plain_result
    pair = {"source": 0, "probability": 0.89, "places": ("here", "there")}
    pair["positions"] = (-0.05, 0, 0.05), (0.05, 0, 0.05)
    heading, text, _ = first_page(replace(record, alternatives=(pair,)))
    assert heading.startswith("The response: two sources, here, and there; less likely")
    assert "Most likely two shallower sources, here and there (probability 89%)" in text
    doubt = Diagnostic("expected_source_contradicted", "{}", [0])
    heading, text, _ = first_page(
        replace(assumed("expected", 0.03), diagnostics=(doubt,))
    )
    assert heading.startswith("The response: the data contradict the expected source")
    assert "The data's support for it is 3%" in text


@pytest.mark.parametrize(
    ("chances", "heading"),
    [
        ((0.93, 0.07), "left temporal"),
        ((0.85, 0.08, 0.07), "probably left temporal"),
        ((0.6, 0.35, 0.05), "left temporal or insula"),
        (
            (0.3, 0.2, 0.18, 0.17, 0.15),
            "left temporal or insula or frontal or elsewhere",
        ),
    ],
)
def test_a_heading_names_no_lobe_without_a_probability(chances, heading):
    lobes = ["temporal", "insula", "frontal", "parietal", "occipital"][: len(chances)]
    table = pd.DataFrame({"side": "left", "lobe": lobes, "probability": chances})
    assert summary._lobes(table) == heading


def test_a_lobe_is_not_read_as_of_the_side_named_before_it():
    table = pd.DataFrame({"side": ["left", "right", "left"], "lobe": list("abc")})
    heading = summary._lobes(table.assign(probability=[0.4, 0.35, 0.25]))
    assert heading == "left a or right b or left c"


def test_one_source_has_one_peak_and_one_fit(written):
    page = Page(written[1])
    assert f"at the peak, {page.row('Peak')[0]}." in page.text
    assert f"The fit then is {page.row('Fit at its peak')[0]}." in page.text
    assert not re.search("by the search|a program found", page.text)


def test_doubts_stand_beside_the_onset_and_the_classical_dipole_is_compared(written):
    groups, group = written[0], written[0][0]
    assert "disagrees" not in Page(written[1]).text
    dipole = group.classical_dipole.copy()
    dipole.pos[1] = group.result.sources[0].peak_position + (0.03, 0, 0)
    finding = changed(
        group.result, None, [("filtered_onset", "The low-pass is 15 Hz.")]
    )
    finding = replace(finding, group=replace(group, classical_dipole=dipole))
    texts = summary.describe(
        finding, replace(groups, aligned=[]), finding.signal(), None
    )
    assert re.search(
        r"Onset [^.]*\. The low-pass is 15 Hz.*make the onset early", texts[1]
    )
    assert "disagrees: it lies 30\xa0mm from source A" in texts[2]
    found = replace(groups, aligned=[], spikes=groups.spikes.assign(origin="found"))
    assert (
        "scattered" not in summary.describe(finding, found, finding.signal(), None)[1]
    )


def test_the_peak_is_the_fields_own_where_sources_cancel(written):
    group = written[0][0]
    record, own = group.result._record, group.result._record.sources[0]
    weak = own.summary.peak_time - 0.024
    source = replace(own, summary=replace(own.summary, peak_time=weak))
    finding = changed(SmoothedDipoles(replace(record, sources=[source])))
    for x in finding, replace(finding, group=group):
        signal = x.signal()
        peak = signal.times[signal.peak]
        assert peak == pytest.approx(own.summary.peak_time, abs=0.009)
        assert signal.flank and all(time < peak for _, time in signal.flank)
        at = np.abs(record.times - peak).argmin()
        assert np.array_equal(signal.residual, (record.data - record.fitted)[:, at])


def test_an_earlier_phase_of_the_other_sign_is_not_the_rise(written):
    record = written[0][0].result._record
    turn = np.interp(record.times, [-0.04, 0, 0.04], [np.pi, 0, np.pi])
    size = np.interp(record.times, [-0.04, 0, 0.04], [0.7, 1, 0.7])
    data = np.zeros_like(record.data)  # the field turns, and is never small
    data[:4] = size * [np.cos(turn), -np.cos(turn), np.sin(turn), -np.sin(turn)]
    signal = changed(SmoothedDipoles(replace(record, data=data)), []).signal()
    assert [x[0] for x in signal.flank] == ["Onset", "Half-rise"]
    assert -0.02 < signal.flank[0][1] < signal.flank[1][1] < -0.01


@pytest.mark.parametrize(
    ("chances", "text"),
    [
        ((0.9, 0.1), "the left insula (A: 90%)"),
        ((0.6, 0.3), "the left insula (A: 60%, or left temporal 30%)"),
        ((0.49, 0.45), "the left insula (A: 49%) or the left temporal region (45%)"),
    ],
)
def test_a_seizures_lobe_is_not_named_alone_if_it_is_unlikely(chances, text):
    lobes = {"side": "left", "lobe": ["insula", "temporal"], "probability": chances}
    assert sentences._place(Focus(None, 0, "A", 0), [pd.DataFrame(lobes)]) == text
