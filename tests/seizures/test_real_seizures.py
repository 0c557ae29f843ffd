"""Real seizures, discharges and background, with the defaults and the template."""

import mne
import numpy as np
import pytest

from benchmarks.seizures import methods
from mne_dipsmooth import make_template_forward, smooth_seizures

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def smooth(data_dir, cache_dir, monkeypatch):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))

    def run(name, change=lambda x: x, **options):
        read = mne.read_epochs if "-epo" in name else mne.io.read_raw
        data = change(read(data_dir / name))
        return smooth_seizures(data, make_template_forward(data.info), rng=0, **options)

    with mne.use_log_level("error"):
        yield run


def chance(result, source, **where):
    table = result.anatomy(source)
    inside = (table[list(where)] == list(where.values())).all(axis=1)
    return table["probability"][inside].sum()


@pytest.mark.parametrize(
    ("name", "onsets", "earliest", "latest"),
    [
        ("temporal", None, 2.5, 5.5),
        ("temporal", [145.8], 6.7, 9.7),
        ("temporal", [157.3], -4.8, -1.8),
        ("right-temporal", None, 9, 11),
    ],
)
def test_right_temporal_onsets(smooth, name, onsets, earliest, latest):
    (result,) = smooth(f"seizures/{name}-raw.fif", onsets=onsets)
    assert chance(result, 0, side="right", lobe="temporal") > 0.5
    assert chance(result, 0, side="right") > 0.95
    assert earliest < result.sources[0].onset < latest
    for k in range(1, len(result.sources)):
        assert chance(result, k, lobe="cerebellum") < 0.2
        assert result.sources[k].onset > result.sources[0].onset
    assert ("no_baseline" in dict(result.diagnostics)) == (name == "right-temporal")


def test_sphenoidals_are_left_out_and_named(smooth):
    def unmarked(raw):
        raw.info["bads"] = []
        return raw

    (result,) = smooth("seizures/temporal-raw.fif", unmarked)
    assert "SP1, SP2" in dict(result.diagnostics)["needle_channels"]
    assert chance(result, 0, side="right", lobe="temporal") > 0.5


def test_a_bipolar_recording_is_on_the_right(smooth):
    (result,) = smooth("seizures/bipolar-raw.fif")
    assert chance(result, 0, side="right") > 0.9


@pytest.mark.parametrize("name", ["generalised", "diffuse"])
@pytest.mark.parametrize("duration", [10, 20])
def test_widespread_onsets_claim_no_focus(smooth, name, duration):
    (result,) = smooth(f"seizures/{name}-raw.fif", duration=duration)
    assert not result.sources and "widespread_field" in dict(result.diagnostics)


def test_pieces_lie_at_the_resection(smooth, data_dir):
    resection = np.loadtxt(data_dir / "seizure-resection.tsv", skiprows=1)
    results = smooth("seizure-epo.fif")
    places = [1e3 * x._record.grid.to_mri(x.sources[0].peak_position) for x in results]
    gaps = [np.linalg.norm(resection - x, axis=1).min() for x in places]
    assert len(gaps) == 3 and sorted(gaps)[1] < 10
    assert all("running_seizure" in dict(x.diagnostics) for x in results)


def test_periodic_discharges_are_never_on_the_wrong_side(smooth, data_dir):
    def whole(raw):
        return mne.make_fixed_length_epochs(raw.set_annotations(None), 9.9)

    n_placed = 0
    for path in sorted((data_dir / "discharges").glob("*.fif")):
        (result,), side = (
            smooth(f"discharges/{path.name}", whole),
            path.name.split("-")[0],
        )
        assert not result.sources or chance(result, 0, side=side) > 0.9, path.name
        n_placed += len(result.sources)
    assert n_placed >= 4


@pytest.mark.parametrize(
    ("name", "onsets"),
    [
        ("background/visual-32-raw.fif", [60, 130, 200]),
        ("seizures/temporal-raw.fif", [50, 115]),
    ],
)
def test_marks_in_background_give_no_focus(smooth, name, onsets):
    results = smooth(name, onsets=onsets)
    assert len(results) == len(onsets) and not any(x.sources for x in results)


def test_healthy_rhythms_that_wax_are_no_focus(smooth):
    # One electrode's beta grows in the first two, and the alpha in the third.
    assert not any(x["focal"] for x in methods.ours("plain", [1009, 1117, 1059]))
