"""The 3D scene, and maps in MNE's Brain."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from mne_dipsmooth import SmoothedDipoles, smooth_dipoles
from mne_dipsmooth._viz.scene import opengl
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

_BRAIN = """
import sys, mne
stc = mne.read_source_estimate("map")
top = stc.data.max()
brain = stc.plot(
    subject=sys.argv[1], subjects_dir=sys.argv[2], hemi="both", views="ventral",
    surface="white", initial_time=0.0, time_viewer=False, colorbar=False, size=400,
    clim=dict(kind="value", lims=[0.02 * top, 0.1 * top, top]),
)
brain.show_view(azimuth=180, elevation=90)
brain.save_image("left.png")
brain.show_view(azimuth=0, elevation=90)
brain.save_image("right.png")
brain.close()
"""


@pytest.fixture(scope="module")
def head(cache_dir):
    return make_demo_head(cache_dir, eeg=False, source_space="surface", verbose="error")


@pytest.fixture(scope="module")
def result(head):
    """A spike in the left temporal lobe."""
    evoked = simulate_spike(head, rng=0)[0]
    return smooth_dipoles(
        evoked, head.forward, head.cov, tmin=-0.1, max_dipoles=2, rng=0, verbose="error"
    )


@pytest.fixture
def plot():
    """Call ``plot_3d`` off screen, and close the plotters afterwards."""
    try:
        opengl.check_opengl()
    except RuntimeError as error:
        pytest.skip(str(error))
    plotters = []

    def plot(result, **options):
        plotters.append(result.plot_3d(show=False, **options))
        return plotters[-1]

    yield plot
    for plotter in plotters:
        plotter.close()


def test_left_source_is_on_the_left_of_the_cortex(plot, result, head):
    plotter = plot(result, subject=head.subject, subjects_dir=head.subjects_dir)
    actors = plotter.renderers[1].actors
    assert "cortex" in actors
    region = result.credible_region().positions
    region = 1e3 * mne.transforms.apply_trans(head.trans, region)
    low, high = np.reshape(actors["region 0"].bounds, (3, 2)).T
    assert (low < region).all() and (region < high).all()
    assert_allclose([low, high], [region.min(0), region.max(0)], atol=12)
    labels = actors["sides in view 1-labels"].GetMapper().GetInputAlgorithm().GetInput()
    letters = dict(zip(labels["labels"], labels.points, strict=True))
    assert letters["L"][0] < 0 < letters["R"][0]
    side = plotter.renderers[0].actors["sides in view 0-labels"].GetMapper()
    assert sorted(side.GetInputAlgorithm().GetInput()["labels"]) == ["A", "L", "P"]
    from_above = plotter.screenshot()[120:680, 700:].astype(int)
    orange = np.nonzero(from_above[..., 0] - from_above[..., 2] > 60)[1]
    assert len(orange) > 200 and orange.max() < 350
    # The translucent cortex must be there too: some settings make Mesa drop it.
    assert (from_above.max(-1) < 245).mean() > 0.2


def test_slider_changes_the_time(plot, result):
    plotter = plot(result)
    assert "source space" in plotter.renderers[0].actors
    slider = getattr(plotter, "widgets", plotter).slider_widgets[0]
    for time, shown in [(-100, False), (0, True)]:
        slider.GetRepresentation().SetValue(time)
        slider.InvokeEvent("InteractionEvent")
        assert plotter.renderers[0].actors["time"].input.startswith(f"{time} ms")
        for view, renderer in enumerate(plotter.renderers):
            assert ("region 0" in renderer.actors) == shown
            assert (f"number 0 in view {view}-labels" in renderer.actors) == shown


def test_tracks_carry_time_and_support(plot, result):
    source = result._record.sources[0]
    early, *_, late = result.times[source.active]
    supported = source.active & (result.times > (early + late) / 2)
    sources = [replace(source, supported=supported)]
    result = SmoothedDipoles(replace(result._record, sources=sources))
    for time, look in [(early, "Wireframe"), (late, "Surface")]:
        actors = plot(result, time=time).renderers[0].actors
        assert actors["region 0"].prop.style == look
    for name, samples in [("", supported), ("inferred ", source.active & ~supported)]:
        mapper = actors[f"{name}track 0"].mapper
        mapper.Update()
        times = mapper.dataset["time"]
        assert_allclose(np.unique(times), 1e3 * result.times[samples], atol=1e-4)


@pytest.mark.parametrize("time, n_sources", [(-0.15, 0), (0.0, 1)])
def test_one_sample_on_the_inner_skull(plot, head, tmp_path, time, n_sources):
    shutil.copytree(head.subjects_dir / head.subject / "bem", tmp_path / "bare/bem")
    evoked = simulate_spike(head, rng=0)[0]
    window = {"tmin": time, "tmax": time, "baseline": (None, -0.16)}
    result = smooth_dipoles(
        evoked, head.forward, head.cov, max_dipoles=1, rng=0, verbose="error", **window
    )
    actors = plot(result, subject="bare", subjects_dir=tmp_path).renderers[0].actors
    assert "inner skull" in actors
    assert sum(name.startswith("region") for name in actors) == n_sources


def test_a_crash_of_opengl_becomes_an_error(result, monkeypatch):
    monkeypatch.setattr(opengl, "_PROBE", "import os; os._exit(139)")
    opengl.check_opengl.cache_clear()
    with pytest.raises(RuntimeError, match="need OpenGL.*libosmesa6"):
        result.plot_3d()


def test_surface_map_in_brain(result, head, tmp_path):
    if not find_spec("pyvistaqt") or not any(map(find_spec, ["PySide6", "PyQt6"])):
        pytest.skip("Brain needs Qt: install the qt extra")
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1280x1024x24"]
    if not shutil.which("xvfb-run"):
        screen = []
        if not opengl.has_screen():
            pytest.skip("Brain needs a display, or xvfb-run")
    result.stc.save(tmp_path / "map", verbose="error")
    run = subprocess.run(
        [*screen, sys.executable, "-c", _BRAIN, head.subject, head.subjects_dir],
        cwd=tmp_path,
        env={k: v for k, v in os.environ.items() if k != "QT_QPA_PLATFORM"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    left, right = (
        (
            np.ptp(np.array(Image.open(tmp_path / name).convert("RGB")), axis=-1) > 80
        ).sum()
        for name in ("left.png", "right.png")
    )
    assert left > 100 and right < left / 10
