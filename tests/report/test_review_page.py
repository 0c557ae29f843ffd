"""A clinician's way through the page, in a browser: read, review, download, rerun."""

import re
import shlex
from io import BytesIO
from types import SimpleNamespace

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader

from mne_dipsmooth import make_spike_epochs, smooth_spikes, write_report
from mne_dipsmooth._cli import main
from mne_dipsmooth._report.content.findings import list_findings
from mne_dipsmooth._report.content.review import review_fold
from mne_dipsmooth._report.content.sections import Sections
from mne_dipsmooth._report.preparation import Preparation
from mne_dipsmooth._report.render import markup
from mne_dipsmooth._spikes.excerpts import take_turns
from mne_dipsmooth.datasets import make_demo_head, simulate_recording

NAME = "Quasimodo"
NAMES = "Fp1 F7 T7 P7 O1 Fp2 F8 T8 P8 O2 F3 C3 P3 F4 C4 P4 Fz Cz Pz".split()
MARKUP = '</template><img src=x onerror="alert(1)">'
N_EACH, N_OUTLIERS, LATER = 12, 10, 7200


@pytest.fixture(scope="module")
def case(tmp_path_factory, cache_dir):
    """Two foci, ten marks on artefacts, a bad electrode and a lesion, run as a user."""
    folder, rng = tmp_path_factory.mktemp(NAME), np.random.default_rng(0)
    with mne.use_log_level("error"):
        head = make_demo_head(cache_dir, meg=False, spacing=0.02)
        raw, truth = simulate_recording(
            head, foci=2, n_spikes=N_EACH + N_OUTLIERS // 2, snr=60, rng=0
        )
        raw.pick(NAMES).set_meas_date(1e9)  # 2001-09-09 01:46:40
        raw.info["subject_info"] = {"last_name": NAME}
        spoilt = [np.flatnonzero(truth.focus == k)[1::3][:5] for k in (0, 1)]
        spoilt, size = np.sort(np.ravel(spoilt)), np.abs(raw.get_data()).max()
        for at in raw.time_as_index(truth.peak_times[spoilt] + 0.045):
            raw[:, at : at + 3] = 9 * size * rng.normal(size=(len(NAMES), 1))
        raw.save(folder / f"{NAME}_raw.fif")
        head.forward.save(folder / f"{NAME}-fwd.fif")
    times = [0.05, *truth.peak_times]  # the first is too early to be cut
    rows = [f"{time:.3f},spike of {NAME}" for time in times]
    (folder / "marks.csv").write_text("\n".join(["time (s),label", *rows]))
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = -60, -30, -20
    lesion = nibabel.Nifti1Image(np.ones((12, 12, 12), np.uint8), affine)
    lesion.to_filename(folder / f"{NAME}.nii")
    files = {
        "RECORDING": folder / f"{NAME}_raw.fif",
        "FWD": folder / f"{NAME}-fwd.fif",
        "SUBJECT": head.subject,
        "SUBJECTS_DIR": head.subjects_dir,
        "lesion=MASK": f"lesion={folder / NAME}.nii",
    }

    def run(command, **more):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
            patch.chdir(folder)
            words = [str((files | more).get(x, x)) for x in shlex.split(command)]
            assert main(words[1:]) == 0

    run(
        "mne-dipsmooth spikes RECORDING --marks marks.csv --fwd FWD --subject SUBJECT "
        "--subjects-dir SUBJECTS_DIR --region lesion=MASK --bads F4 --out first"
    )
    first = table(folder / "first/spikes.tsv")
    assert first["group"].value_counts().to_dict() == {"1": N_EACH, "2": N_EACH}
    assert (first["status"] == "outlier").sum() == N_OUTLIERS
    page = folder / "first/report.html"
    return SimpleNamespace(**locals())


def table(path):
    return pd.read_csv(path, sep="\t", dtype={"group": str})


def review(page, *keys):
    """Press keys in the review, and return what it says of the discharge shown."""
    if not page.locator(".review").is_visible():
        page.click("summary:text('Review the discharges')")
        page.wait_for_selector(".review:focus")
    for key in keys:
        page.keyboard.press(key)
    return page.inner_text(".review .about")


def download(page, path):
    with page.expect_download() as event:
        page.click("text=Download spikes.tsv")
    assert event.value.suggested_filename == "spikes.tsv"
    event.value.save_as(path)
    return table(path)


def drawn(page):
    return page.locator(".traces").evaluate("x => x.toDataURL()")


def test_a_review_is_downloaded_and_runs(case, visit, tmp_path, monkeypatch):
    page, wanted = visit(case.page), case.first["group"].copy()
    one, two = (case.first.index[wanted == x] for x in "12")
    review(page)
    page.get_by_label("Kind to show").select_option(label="Group 1")
    review(page, "x", "k", "2", "o", "x", "u")  # each steps on; the last is undone
    wanted[one[0]], wanted[one[2]], wanted[one[3]] = np.nan, "2", np.nan
    page.get_by_label("Kind to show").select_option(label="Group 2")
    review(page, "n", "3", "3")
    wanted[sorted([one[2], *two])[:3]] = "3"
    before = review(page)
    page.reload()
    assert review(page).partition(". ")[2] == before.partition(". ")[2]
    assert "rejected: 1. You have decided 7 of 35" in page.inner_text(".totals")
    download(page, tmp_path / "spikes.tsv")
    command = page.inner_text(".review code")
    assert "--bads F4" in command and "RECORDING" in command
    for part in ("first_page", "details"):  # the pictures take most of the time
        monkeypatch.setattr(Sections, part, lambda *_: [])
    monkeypatch.setattr(Sections, "source_pictures", [])
    case.run(command, **{"spikes.tsv": tmp_path / "spikes.tsv"})
    second = table(case.folder / "reviewed/spikes.tsv")
    assert np.allclose(second["time_s"], case.first["time_s"])
    assert second["group"].fillna("").tolist() == wanted.fillna("").tolist()
    assert second["status"][[one[0], one[3]]].tolist() == ["rejected", "outlier"]
    assert second["status"][0].startswith("skipped")
    # A rejected discharge is still there in the next page, and can come back.
    page = visit(case.folder / "reviewed/report.html")
    assert "rejected" in review(page, *["ArrowRight"] * one[0])
    review(page, "1")
    assert download(page, tmp_path / "b.tsv")["status"][one[0]] == "used"


def test_a_whole_kind_is_rejected_moved_and_restored(case, visit, tmp_path):
    page, first = visit(case.page), case.first
    review(page)
    page.get_by_label("Kind to show").select_option(label="Group 2")
    review(page, "Shift+X")
    saved = download(page, tmp_path / "a.tsv")
    assert ((saved["status"] == "rejected") == (first["group"] == "2")).all()
    review(page, "u", "x")
    page.get_by_label("Move its whole kind").select_option(label="Group 1")
    saved = download(page, tmp_path / "a.tsv")
    assert (saved["group"] == "1").sum() == 2 * N_EACH - 1
    assert (saved["status"] == "rejected").sum() == 1
    review(page, "u", "u", "u")
    assert download(page, tmp_path / "a.tsv")["group"].equals(first["group"])


def test_every_outlier_has_its_signal_its_times_and_its_reason(case, visit):
    page, pictures = visit(case.page), set()
    review(page)
    page.get_by_label("Kind to show").select_option(label="Outliers")
    for time in case.first.query("status == 'outlier'")["time_s"]:
        clock = f"{pd.Timestamp(round(1e9 + time, 3), unit='s').round('ms'):%X.%f}"
        text = review(page)
        assert f"{time:.3f} s" in text and f"time of day {clock[:-3]}" in text
        assert re.search(r"set it aside: \w+", text)
        pictures.add(drawn(page))
        review(page, "ArrowRight")
    review(page, "m")
    assert len(pictures | {drawn(page)}) == N_OUTLIERS + 1


def test_the_page_shows_the_recordings_own_signal(case, visit):
    """Against the recording, with the command's filters, in the bipolar montage."""
    layout, lines, field = visit(case.page).evaluate("""() => {
        const { content } = document.querySelector("template");
        const layout = JSON.parse(content.textContent);
        const line = document.getElementById("signals").textContent.split("\\n");
        const rows = unpack(layout, line[layout.shown.indexOf(layout.rows.length - 1)]);
        return [layout, deriveLines(layout.montages[0], rows), rows.at(-1)];
    }""")
    names = [x[0] for x in layout["montages"][0]["lines"]]
    assert names[-1] == "F4 (left out)" and "Fp2–C4" in names
    time = case.first["time_s"].iloc[-1] + case.first["shift_ms"].iloc[-1] / 1e3
    epochs = make_spike_epochs(case.raw, [time], tmax=0.3, verbose="error")
    data = dict(zip(epochs.ch_names, 1e6 * epochs.get_data()[0], strict=True))
    times = np.linspace(*layout["span"], layout["size"][1])
    assert np.ptp(times) == pytest.approx(3, abs=0.02)
    true = data["F7"] - data["T7"]
    shown = np.interp(epochs.times, times, lines[names.index("F7–T7")])
    assert np.ptp(shown - true) < 0.05 * np.ptp(true)
    # The map has the front on top and the left on the left.
    at_peak = np.array(
        [data[x][np.abs(epochs.times).argmin()] for x in NAMES if x != "F4"]
    )
    x, y = np.transpose(layout["sensors"])
    n = layout["size"][2]
    mapped = np.reshape(field, (n, n))[
        ((1 - y) * n / 2).astype(int), ((1 + x) * n / 2).astype(int)
    ]
    assert np.corrcoef(mapped, at_peak)[0, 1] > 0.95
    assert x[NAMES.index("T7")] < -0.8 and y[NAMES.index("Fp1")] > 0.7


def test_it_names_no_person_date_or_path(case):
    text = case.page.read_text("utf-8")
    assert not re.search(f"{NAME}|2001-09|pytest-|dipsmooth-demo", text, re.IGNORECASE)


def test_warnings_are_flagged_and_lead_to_their_pictures(case, visit):
    page = visit(case.page)
    flag, *warnings = page.locator("p.warning").all()
    assert flag.bounding_box()["y"] < 200
    assert f"has {len(warnings)} warnings" in flag.inner_text()
    for warning in [flag, *warnings]:
        warning.locator("a").click()
        box = page.locator(":target").bounding_box()
        assert page.locator(":target").is_visible() and -1 < box["y"] < 768
    assert "starts inside lesion with probability" in page.inner_text("main")


def test_a_phone_clips_nothing_and_stacks_the_figures(case, visit):
    page = visit(case.page, 375, is_mobile=True, has_touch=True)
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert page.evaluate("""() => [...document.querySelectorAll("td, img, canvas")]
        .every(x => x.getBoundingClientRect().right <= 375)""")
    for name, n_rows in {"Group 1: EEG traces": 3, "Source 1A: Regions": 3}.items():
        boxes = [
            x.bounding_box() for x in page.locator(f".panels [alt='{name}']").all()
        ]
        assert len({x["y"] for x in boxes}) == n_rows
        assert min(x["width"] for x in boxes) > 280
    page.tap("button:has-text('Reject') >> nth=0")
    assert "rejected: 1" in page.inner_text(".totals")
    # A swipe over the viewer scrolls the page.
    axial, touch = (
        page.locator(".viewer canvas").nth(2),
        page.context.new_cdp_session(page),
    )
    axial.scroll_into_view_if_needed()
    place, y = page.inner_text(".viewer output"), axial.bounding_box()["y"]
    start = max(y, 0) + 200
    for kind, drop in ("Start", 0), ("Move", 40), ("Move", 120), ("End", 120):
        points = [{"x": 100, "y": start - drop}] * (kind != "End")
        touch.send(
            "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points}
        )
    assert axial.bounding_box()["y"] < y and page.inner_text(".viewer output") == place


def test_printing_keeps_every_fold(case, visit):
    page = visit(case.page)
    titles = page.locator("summary").all_inner_texts()
    pages = PdfReader(BytesIO(page.pdf(format="A4"))).pages
    text = re.sub(r"\s", "", "".join(x.extract_text() for x in pages)).replace(
        "ﬁ", "fi"
    )
    inside = "10 outliers", "Within 10 mm", "Classical single dipole", "Sampling rate"
    assert len(titles) > 7
    assert all(x.replace(" ", "") in text for x in (*titles, *inside))
    assert "candidates" not in text and not page.locator("details[open]").count()


@pytest.fixture(scope="module")
def night(case):
    """Candidates after two hours of a recording, of which one kind has a label."""
    with mne.use_log_level("error"):
        raw = case.raw.copy().resample(100)
        data = np.pad(raw.get_data(), [(0, 0), (100 * LATER, 0)], "wrap")
        raw = mne.io.RawArray(data, raw.info)
        used = case.first.query("status == 'used'")
        labels = [f"{MARKUP if x == '1' else 'kind'}/candidate" for x in used["group"]]
        marks = mne.Annotations(used["time_s"] + LATER, 0, labels)
        epochs = make_spike_epochs(raw, marks)
        return raw, smooth_spikes(epochs, case.head.forward, groups="events", rng=0)


def test_hours_of_candidates_stay_candidates_until_kept(night, visit, tmp_path):
    raw, groups = night
    path = write_report(groups, tmp_path / "a.html", raw=raw, pdf=True)
    page = visit(path)
    assert page.locator(".banner").bounding_box()["y"] < 200
    headers = page.locator("thead th:first-child").all_text_contents()
    assert sum(x.startswith("Candidate") for x in headers) >= 4
    for pdf in BytesIO(page.pdf()), path.with_suffix(".pdf"):
        for sheet in PdfReader(pdf).pages:
            assert "Unreviewed candidates" in sheet.extract_text()
    text = review(page)
    assert "unreviewed candidate" in text and "time of day 03:46:" in text
    assert re.search(r"720\d\.\d{3} s \(2:00:0\d into", text)
    assert any(MARKUP in x for x in page.locator("option").all_text_contents())
    assert set(download(page, tmp_path / "a.tsv")["origin"]) == {"candidate"}
    review(page, "Shift+K")
    saved = download(page, tmp_path / "a.tsv")
    assert (
        (saved["origin"] == "detected") == (saved["group"] == saved["group"][0])
    ).all()
    with pytest.raises(ValueError, match="raw must be the recording"):
        write_report(groups, tmp_path / "b.html", raw=raw.copy().crop(0, 10))


def review_alone(groups, path, raw=None):
    given = Preparation() if raw is None else Preparation().with_recording(raw, groups)
    fold = review_fold(groups, list_findings(groups), given)
    path.write_text(markup.page("", [fold]), "utf-8")
    return path


def test_a_full_page_says_so_and_loses_no_mark(night, visit, tmp_path, monkeypatch):
    size = review_alone(night[1], tmp_path / "a.html").stat().st_size
    monkeypatch.setattr(markup, "MAX_BYTES", size - 20_000)
    path = review_alone(night[1], tmp_path / "b.html")
    assert path.stat().st_size <= markup.MAX_BYTES + 100
    page = visit(path)
    review(page, "Shift+X")
    page.get_by_label("Kind to show").select_option(index=2)
    review(page, "Shift+X")
    shown = re.search(r"shows (\d+) of the 24", page.inner_text(".review"))
    assert 3 < int(shown[1]) < 24
    assert download(page, tmp_path / "a.tsv")["status"].tolist() == ["rejected"] * 24


def test_the_first_signals_are_spread_over_every_kind():
    first = take_turns([range(1000), range(1000, 1003), []])[:23]
    assert {1000, 1001, 1002} < set(first)
    assert np.diff([*sorted(first)[:20], 1000]).max() < 100
