"""The tutorials and the README's example run, and show what their text says."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, cache_dir, tmp_path):
    """Hide the user's own sample data, and undo what a script changes."""
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    monkeypatch.setenv("MNE_DATASETS_SAMPLE_PATH", str(tmp_path))
    monkeypatch.setattr(plt, "show", lambda *args, **kwargs: None)
    monkeypatch.chdir(tmp_path)
    with mne.use_log_level("warning"):
        yield
    plt.close("all")


def run(name):
    names = runpy.run_path(str(ROOT / "tutorials" / f"{name}.py"))
    for number in plt.get_fignums():  # some faults show only when a figure is drawn
        plt.figure(number).canvas.draw()
    return names


def worst_error(result, truth):
    """How far the worst-found true source is from an estimated one, in mm."""
    found = np.array([source.peak_position for source in result.sources])
    return 1e3 * max(np.linalg.norm(found - x.position, axis=1).min() for x in truth)


def test_every_tutorial_is_run_here():
    tested = re.findall(r'run\("(\w+)"\)', Path(__file__).read_text(encoding="utf-8"))
    assert set(tested) == {path.stem for path in (ROOT / "tutorials").glob("*.py")}


def test_readme_example():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)
    assert worst_error(names["result"], names["truth"]) < 10
    assert plt.get_fignums()


def test_first_steps():
    names = run("10_first_steps")
    assert len(names["result"].sources) == 2
    assert worst_error(names["result"], names["truth"]) < 10


def test_smoothers_find_the_source_before_the_filter():
    names = run("20_smoothing_and_filtering")
    early = {name: found[:, :10].mean() for name, found in names["found"].items()}
    assert early["Particle smoother"] > early["Particle filter"]
    assert early["Grid smoother"] > early["Particle filter"]
    assert names["sample"] < 14 and names["gain"][names["best"], names["sample"]]


def test_spikes_are_grouped_by_focus():
    names = run("30_spikes_to_report")
    groups, truth = names["groups"], names["truth"]
    assert len(groups) == 2
    assert (names["gaps"].min(axis=1) < 0.04).all()
    for group in groups:
        assert group.n_spikes >= 18
        (focus,) = set(names["focus"][group.indices])
        assert worst_error(group.result, truth.foci[focus]) < 10


def test_seizures_start_in_one_place():
    names = run("35_seizures")
    for result, onset in zip(names["results"], (-1.8, 3.2), strict=True):
        assert worst_error(result, names["origins"]) < 15
        assert result.sources[0].onset == pytest.approx(onset, abs=1)
    assert names["error"] < 15 and names["apart"] < 0.1


def test_the_average_is_surer_than_the_single_spike():
    names = run("40_uncertainty")
    assert list(names["results"]) == [1, 44]
    weak, strong = (
        sum(x.region_volume for x in names[name].sources) for name in ("weak", "strong")
    )
    assert weak > strong
    assert names["in_lesion"][1].max() < 0.9 < names["in_lesion"][44].max()
    assert names["order"] > 0.9


def test_surface():
    names = run("50_surface")
    result = names["result"]
    assert isinstance(result.stc, mne.SourceEstimate)
    assert worst_error(result, names["truth"]) < 10
    assert result.region_probability(names["patch"]).max() > 0.9
    assert result.region_probability(names["right"]).max() < 0.5


def test_extent():
    names = run("55_extent")
    extent = names["extent"]
    for found, true in ((extent, names["whole"]), (extent.onset, names["core"])):
        low, high = found.area_interval
        assert low < names["point_area"] * true.sum() < high
    assert names["dice"] > 0.7 and extent.spread > 0


def test_one_dipole_misses_one_of_two_sources():
    names = run("60_against_fit_dipole")

    def worst(dipoles):
        errors = [names["distances"](dipoles, x.position) for x in names["truth"]]
        return np.max(errors, axis=0)[names["overlap"]]

    assert worst(names["result"].dipoles) < 10
    assert worst([names["classical"]]) > 15


def test_sample_data_give_both_auditory_cortices(data_dir):
    result = run("70_sample_data")["result"]
    at_90_ms = [x.pos[np.abs(x.times - 0.09).argmin()] for x in result.dipoles[:2]]
    left, right = sorted(at_90_ms, key=lambda position: position[0])
    xfit = mne.read_dipole(data_dir / "sample/sample-xfit.dip", verbose="error").pos[0]
    assert np.linalg.norm(right - xfit) < 0.015
    assert np.linalg.norm(left - xfit * [-1, 1, 1]) < 0.03


def test_sample_tutorial_prefers_mnes_own_dataset(monkeypatch, tmp_path):
    monkeypatch.delenv("DIPSMOOTH_DATA", raising=False)
    find_files = run("70_sample_data")["find_files"]
    monkeypatch.setenv("DIPSMOOTH_DATA", "elsewhere")
    sample = tmp_path / "MNE-sample-data"
    sample.mkdir()
    assert [path.relative_to(sample).as_posix() for path in find_files()] == [
        "MEG/sample/sample_audvis-ave.fif",
        "MEG/sample/sample_audvis-cov.fif",
        "MEG/sample/sample_audvis_raw-trans.fif",
        "subjects",
    ]


def test_sample_tutorial_does_nothing_without_data(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv("DIPSMOOTH_DATA", raising=False)
    assert "result" not in run("70_sample_data")
    assert "not on this machine" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_conditions_and_groups():
    names = run("80_conditions_and_groups")
    assert names["by_chance"] < 0.5 < 0.9 < names["apart"]
    assert names["peak"].data.sum() == pytest.approx(1, abs=0.3)


def test_a_seeded_model_finds_the_effect_on_its_side():
    names = run("65_expected_sources")
    assert names["p_values"]["Right"] < 0.01 < names["p_values"]["Left"]
    assert all(x.probability > 0.9 for x in names["result"].sources[:2])
    assert names["wrong"].sources[0].probability < 0.1
