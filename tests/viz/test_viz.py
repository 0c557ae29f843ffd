"""The Matplotlib figures and the movie."""

import shutil
from dataclasses import replace
from itertools import combinations

import helpers
import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.contour import ContourSet
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from mne_dipsmooth import SmoothedDipoles, make_template_forward, smooth_dipoles
from mne_dipsmooth._viz import style
from mne_dipsmooth._viz.brain import movie
from mne_dipsmooth.datasets import make_demo_head, simulate_spike

PLANES = ([1, 2], [0, 2], [0, 1])
PLOTS = ("plot", "plot_maps", "plot_topographies")


@pytest.fixture(autouse=True)
def close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def smooth(evoked, fwd, cov, **options):
    options = {"tmin": -0.06, "tmax": 0.04, "max_dipoles": 2, "rng": 0} | options
    return smooth_dipoles(
        evoked, fwd, cov, model_error=0.03, verbose="error", **options
    )


@pytest.fixture(scope="module")
def result(small_evoked, small_forward, small_cov):
    """One source in the right hemisphere."""
    return smooth(small_evoked, small_forward, small_cov)


@pytest.fixture(scope="module")
def on_sample(sample_forward, sample_cov, sample_evokeds, data_dir):
    """A left source in the sample subject: the result, the truth and the anatomy."""
    info = helpers.pick(sample_evokeds[0].info, "mag")
    point = helpers.nearest_point(sample_forward, (-0.05, 0.01, 0.06))
    source = (point, (0, 100e-9, 0), helpers.pulse())
    evoked = helpers.simulate(info, sample_forward, sample_cov, [source], nave=50)
    result = smooth(evoked, sample_forward, sample_cov, tmin=-0.01, tmax=0.01)
    anatomy = {"subject": "sample", "subjects_dir": data_dir / "sample/subjects"}
    return result, sample_forward["source_rr"][point], anatomy


def with_source(result, **changes):
    source = replace(result._record.sources[0], **changes)
    return SmoothedDipoles(replace(result._record, sources=[source]))


def tagged(ax, gid):
    return [line for line in ax.lines if line.get_gid() == gid]


def dot(ax):
    (line,) = tagged(ax, "dipole")
    return line.get_xydata()[0]


def contours(ax):
    return [x for x in ax.collections if isinstance(x, ContourSet)]


def words(fig):
    return "\n".join(text.get_text() for text in fig.findobj(Text))


def nearer_letter(ax):
    """Tell which of L and R is nearer to the dipole on the page."""
    ax.figure.canvas.draw()
    at = {x.get_text(): x.get_window_extent().x0 for x in ax.texts}
    assert at["L"] < at["R"]
    x = ax.transData.transform(dot(ax))[0]
    return min("LR", key=lambda side: abs(at[side] - x))


def test_overview_shows_the_results_numbers_in_mne_units(result):
    mag, _, eeg, count, courses, onsets = result.plot().axes
    data = result.fitted.data + result.residual.data
    types = np.array(result.fitted.get_channel_types())
    for ax, kind, factor in [(mag, "mag", 1e15), (eeg, "eeg", 1e6)]:
        traces = [line.get_ydata() for line in ax.lines]
        assert_allclose(traces, factor * data[types == kind], atol=1e-6)
    assert_allclose(count.images[0].get_array(), result.count_probability.T)
    source = result.sources[0]
    assert_allclose(tagged(onsets, "onset")[0].get_xdata(), 1e3 * source.onset)
    interval = tagged(onsets, "onset interval")[0].get_xdata()
    assert_allclose(interval, 1e3 * np.array(source.onset_interval))
    peak = courses.lines[-1].get_xydata()[0]
    assert_allclose(peak, [1e3 * source.peak_time, 1e9 * result.time_courses.max()])


def test_unsupported_samples_look_different(result):
    active = result._record.sources[0].active
    supported = active & (result.times > -0.002)
    result = with_source(result, supported=supported)
    dashed, solid = result.plot().axes[-2].lines[2:4]
    assert dashed.is_dashed() and not solid.is_dashed()
    assert_array_equal(np.isfinite(solid.get_ydata()[1::3]), supported)
    assert_array_equal(np.isfinite(dashed.get_ydata()[1::3]), active & ~supported)

    early, late = result.plot_maps([-0.008, 0.0]).axes[::3]
    assert tagged(early, "dipole")[0].get_mfc() == "w"
    assert tagged(late, "dipole")[0].get_mfc() == style.COLORS[0]
    assert contours(early)[0].get_linestyle()[0][1] is not None
    assert contours(late)[0].get_linestyle()[0][1] is None

    early, late = result.plot_topographies([-0.008, 0.0]).axes[2:4]
    assert early.get_xlabel() == style.CARRIED and early.lines[0].is_dashed()
    assert "Goodness" in late.get_xlabel() and not late.lines[0].is_dashed()


def test_default_times_start_with_the_earliest_source(result):
    main = result._record.sources[0]
    summary = replace(main.summary, onset=-0.052)
    early = replace(main, summary=summary, active=np.ones_like(main.active))
    result = SmoothedDipoles(replace(result._record, sources=[main, early]))
    titles = [ax.get_title("left") for ax in result.plot_maps().axes[::3]]
    assert titles[0] == "−52 ms, onset of source 1"
    assert titles[1].endswith("half-rise of source 0")
    assert titles[2] == "0 ms, peak of source 0"
    assert titles[3] == "0 ms, peak of source 1"
    assert "source 0" not in words(result.plot_maps(source=-1))
    titles = [ax.get_title() for ax in result.plot_topographies().axes[:4]]
    assert titles[2:] == ["Peak of source 0\nPeak of source 1\n0 ms", ""]


def test_a_seizures_times_are_in_seconds():
    labels = [style.time_label(x) for x in (-1e-6, -0.0125, 12.0)]
    assert labels == ["0 ms", "−12.5 ms", "12 s"]


def test_no_dipole_is_drawn_before_its_source_is_active(result):
    main = result._record.sources[0]
    summary = replace(main.summary, onset=-0.052)
    result = with_source(result, summary=summary, active=result.times > -0.034)
    first = result.plot_maps().axes[0]
    assert first.get_title("left") == "−32 ms, source 0 appears"
    assert len(tagged(first, "dipole")) == 1
    assert not tagged(result.plot_maps(-0.052, source=0).axes[0], "dipole")


def test_outline_puts_a_right_source_on_the_right(result, small_forward, small_source):
    truth = 1e3 * small_forward["source_rr"][small_source[0]]
    views = result.plot_maps(0.0).axes
    for ax, plane in zip(views, PLANES, strict=True):
        assert_allclose(dot(ax), truth[plane], atol=3)
    assert nearer_letter(views[1]) == nearer_letter(views[2]) == "R"
    tail = np.diff(views[2].lines[-2].get_xydata()[[0, -1]], axis=0)[0]
    assert tail[1] > 5 * abs(tail[0])  # the current runs towards the nose


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_contour_holds_the_credible_region_and_little_more(on_sample, level):
    result = on_sample[0]
    region = 1e3 * result.credible_region(0, 0.0, level).positions
    for ax, plane in zip(result.plot_maps(0.0, level=level).axes, PLANES, strict=True):
        path = contours(ax)[0].get_paths()[0]
        assert path.contains_points(region[:, plane]).all()
        gaps = np.linalg.norm(path.vertices[:, None] - region[:, plane], axis=-1)
        assert gaps.min(1).max() < 6


@pytest.mark.parametrize("mode", ["slices", "glass"])
def test_left_source_is_at_mnes_coordinates(on_sample, sample_forward, mode):
    result, truth, anatomy = on_sample
    frames = {"mri_head_t": sample_forward["mri_head_t"], "verbose": "error", **anatomy}
    expected = mne.head_to_mni(truth[None], **frames)[0]
    if mode == "slices":
        expected = mne.head_to_mri(truth[None], kind="ras", **frames)[0]
        assert np.linalg.norm(expected - mne.head_to_mri(truth[None], **frames)) > 25
    views = result.plot_maps(0.0, mode=mode, **anatomy).axes
    for ax, plane in zip(views, PLANES, strict=True):
        assert_allclose(dot(ax), expected[plane], atol=3)
    assert nearer_letter(views[1]) == nearer_letter(views[2]) == "L"


def test_dipole_lies_on_its_own_voxel(on_sample, sample_forward, tmp_path):
    result, truth, anatomy = on_sample
    t1 = nibabel.load(anatomy["subjects_dir"] / "sample/mri/T1.mgz")
    place = mne.head_to_mri(
        truth[None], mri_head_t=sample_forward["mri_head_t"], **anatomy
    )
    voxels = np.indices(t1.shape).reshape(3, -1).T
    places = mne.transforms.apply_trans(t1.header.get_vox2ras_tkr(), voxels)
    ball = (np.linalg.norm(places - place, axis=1) < 8).reshape(t1.shape)
    (tmp_path / "JaneDoe/mri").mkdir(parents=True)
    image = nibabel.MGHImage(ball.astype(np.uint8), t1.affine)
    nibabel.save(image, tmp_path / "JaneDoe/mri/T1.mgz")
    fig = result.plot_maps(0.0, subject="JaneDoe", subjects_dir=tmp_path)
    for ax in fig.axes:
        picture, (left, right, bottom, top) = ax.images[0].get_array(), ax.axis()
        row, column = (np.argwhere(picture > 0.5).mean(0) + 0.5) / picture.shape
        bright = left + column * (right - left), bottom + row * (top - bottom)
        assert_allclose(bright, dot(ax), atol=3)
    assert "Jane" not in words(fig)
    with pytest.raises(FileNotFoundError, match="talairach"):
        result.plot_maps(mode="glass", subject="JaneDoe", subjects_dir=tmp_path)


def test_missing_mri_and_missing_coregistration(result, on_sample, tmp_path):
    (tmp_path / "bare").mkdir()
    assert "No MRI" in words(result.plot_maps(subject="bare", subjects_dir=tmp_path))
    with pytest.raises(FileNotFoundError, match="no subject 'typo'"):
        result.plot_maps(subject="typo", subjects_dir=tmp_path)
    with pytest.warns(RuntimeWarning, match="no head-to-MRI transform"):
        result.plot_maps(0.0, **on_sample[2])


def test_other_dipoles_are_marked_at_their_times(result):
    def fit(times):
        n = len(times)
        places = np.outer(1 + np.arange(n), [0.01, 0.02, 0.03])
        return mne.Dipole(times, places, np.ones(n), np.eye(3)[:n], np.ones(n), "Jane")

    fig = result.plot_maps([-0.02, 0.004], dipoles=fit([0.0, 0.004]))
    assert not tagged(fig.axes[2], "other fit")
    assert_allclose(tagged(fig.axes[5], "other fit")[0].get_xydata(), [[20, 40]])
    fig = result.plot_maps([-0.02, 0.004], dipoles=[fit([0.0])])
    assert all(len(tagged(ax, "other fit")) == 1 for ax in fig.axes)
    assert "Other fit at 0 ms" in words(fig) and "Jane" not in words(fig)


def test_filter_is_beside_the_smoother_in_its_colours(result):
    main = result._record.sources[0]
    stray = replace(main, positions=main.positions * [-1, 1, 1])
    filtered = replace(result._record, sources=[stray, main])
    result = SmoothedDipoles(replace(result._record, filtered=filtered))
    axes = result.plot_maps(0.0).axes
    assert [ax.get_title("left") for ax in axes[::3]] == [
        "Smoothing: 0 ms",
        "Filtering: 0 ms",
    ]
    colors = {x.get_xdata()[0] > 0: x.get_color() for x in tagged(axes[5], "dipole")}
    assert colors == {True: style.COLORS[0], False: style.GREY}
    assert len(result.plot_maps(0.0, filtered=False).axes) == 3


def test_a_dipole_that_is_in_no_source_is_shaded(result):
    fig = SmoothedDipoles(replace(result._record, sources=[])).plot_maps(0.0)
    assert "Possible other dipole" in words(fig)
    left, right = fig.axes[2].images[0].get_extent()[:2]
    opacity = fig.axes[2].images[0].get_array()[..., 3].max(0)
    assert abs(left + opacity.argmax() / len(opacity) * (right - left) - 45) < 8


def test_many_sources_stay_distinct_and_texts_apart(result):
    main = result._record.sources[0]
    shifts = np.outer(np.arange(11), [-0.009, 0, 0])
    sources = [replace(main, positions=main.positions + shift) for shift in shifts]
    result = SmoothedDipoles(replace(result._record, sources=sources))
    maps, overview = result.plot_maps(0.0), result.plot()
    looks = [(x.get_color(), x.get_marker()) for x in tagged(maps.axes[2], "dipole")]
    peaks = [x for x in overview.axes[-2].lines if len(x.get_xdata()) == 1]
    assert len(set(looks)) == 11
    assert looks == [(x.get_color(), x.get_marker()) for x in peaks]
    for fig, texts in [
        (maps, [*maps.legends[0].texts, *maps.texts]),
        (overview, [*overview.axes[-2].get_legend().texts, *overview.axes[-1].texts]),
    ]:
        fig.canvas.draw()
        boxes = [text.get_window_extent() for text in texts]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert all(fig.bbox.contains(*x.p0) and fig.bbox.contains(*x.p1) for x in boxes)


@pytest.mark.parametrize("ch_type", ["mag", "grad", "eeg"])
def test_topographies_share_one_scale(result, ch_type):
    fig = result.plot_topographies(0.0, ch_type=ch_type)
    images = [ax.images[0] for ax in fig.axes[:3]]
    assert len({image.get_clim() for image in images}) == 1
    measured, fitted, residual = (image.get_array() for image in images)
    assert np.abs(residual).mean() < 0.5 * np.abs(fitted).mean()
    assert 0.7 < np.abs(measured).max() / images[0].get_clim()[1] < 1.5
    if ch_type == "grad":  # gradients peak over the source, which is on the right
        assert measured.max(0).argmax() > measured.shape[1] / 2
    else:
        assert_allclose(measured, fitted + residual, atol=0.01 * measured.max())


def test_eeg_without_positions_is_drawn_as_it_was_placed(cache_dir, monkeypatch):
    monkeypatch.setenv("DIPSMOOTH_CACHE", str(cache_dir))
    names = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split()
    info = mne.create_info(names, 250.0, "eeg")
    fwd = make_template_forward(info, spacing=0.02, verbose="error")
    cov = mne.make_ad_hoc_cov(info, verbose="error")
    source = (0, (0, 0, 50e-9), helpers.pulse())
    result = smooth(helpers.simulate(info, fwd, cov, [source]), fwd, cov)
    assert "Residual" in words(result.plot_topographies())
    for channel in result._record.info["chs"]:  # as version 0.1.0 saved it
        channel["loc"][:] = np.nan
    assert "set_montage" in words(result.plot_topographies())
    assert "Template head" in words(result.plot_maps())


@pytest.mark.parametrize(
    "options, shown",
    [
        ({"tmin": -0.12, "tmax": -0.1}, "No source was found"),
        ({"tmin": 0.0, "tmax": 0.0}, "Before the window"),
        ({"tmin": -0.008, "tmax": 0.012}, "already rising"),
        ({"method": "particle", "n_particles": 300, "tmax": 0.0}, "Filtering"),
    ],
    ids=["no dipoles", "one sample", "early onset", "particles"],
)
def test_odd_results(small_evoked, small_forward, small_cov, tmp_path, options, shown):
    evoked = small_evoked.copy().pick("mag")
    result = smooth(evoked, small_forward, small_cov, baseline=(None, -0.15), **options)
    figures = [getattr(result, name)() for name in PLOTS]
    for fig in figures:
        fig.canvas.draw()
    assert shown in "".join(map(words, figures))
    path = result.save_movie(tmp_path / "odd.gif", tmax=result.times[:2][-1])
    assert Image.open(path).n_frames == len(result.times[:2])


@pytest.mark.parametrize("kind", ["surface", "mixed"])
def test_cortical_source_spaces(cache_dir, kind):
    head = make_demo_head(cache_dir, eeg=False, source_space=kind, verbose="error")
    result = smooth(simulate_spike(head, rng=0)[0], head.forward, head.cov)
    fig = result.plot_maps(subject=head.subject, subjects_dir=head.subjects_dir)
    assert head.subject not in words(fig)
    dots = [x.get_xdata()[0] for x in tagged(fig.axes[-1], "dipole")]
    assert dots and max(dots) < -30
    assert len(contours(fig.axes[-1])) == len(dots)


@pytest.mark.parametrize(
    "name, shape",
    [("plot", (6,)), ("plot_maps", (3, 3)), ("plot_topographies", (3, 3))],
)
def test_given_axes_are_used(result, name, shape):
    fig = plt.figure()
    axes = fig.subfigures(1, 2)[0].subplots(*shape)
    assert getattr(result, name)(axes=axes, show=False) is fig
    assert all(ax.has_data() for ax in axes.flat) and len(plt.get_fignums()) == 1
    with pytest.raises(ValueError, match="axes must have shape"):
        getattr(result, name)(axes=axes[:2])


@pytest.mark.parametrize(
    "name, options, error, match",
    [
        ("plot", {"axes": "left"}, TypeError, "Matplotlib Axes"),
        ("plot_maps", {"times": 20}, ValueError, "in s, from"),
        ("plot_maps", {"times": [np.nan]}, ValueError, "in s, from"),
        ("plot_maps", {"times": []}, ValueError, "one or more"),
        ("plot_maps", {"times": "peak"}, ValueError, "one or more"),
        ("plot_maps", {"level": 95}, ValueError, "between 0 and 1"),
        ("plot_maps", {"mode": "ortho"}, ValueError, "mode must be"),
        ("plot_maps", {"mode": "slices"}, ValueError, "Pass subject"),
        ("plot_maps", {"filtered": True}, ValueError, "particle"),
        ("plot_maps", {"source": 7}, IndexError, "no source 7"),
        ("plot_maps", {"dipoles": np.zeros(3)}, TypeError, "mne.Dipole"),
        ("plot_topographies", {"ch_type": "meg"}, ValueError, "ch_type must"),
    ],
)
def test_bad_input_leaves_no_figure(result, name, options, error, match):
    with pytest.raises(error, match=match):
        getattr(result, name)(**options)
    assert not plt.get_fignums()


def test_movie_shows_the_source_when_and_where_it_is(result, tmp_path):
    path = result.save_movie(tmp_path / "a.gif", tmin=-0.06, tmax=0.0, fps=5)
    gif = Image.open(path)
    assert (gif.n_frames, gif.info["duration"]) == (16, 200)
    color = 255 * np.array(to_rgb(style.COLORS[0]))

    def colored_columns(frame):
        gif.seek(frame)
        axial = np.array(gif.convert("RGB"))[30:290, 530:790]
        return np.nonzero(np.abs(axial - color).max(-1) < 25)[1]

    assert not result._record.sources[0].active[0] and not colored_columns(0).size
    assert colored_columns(15).min() > 130
    assert not plt.get_fignums() and list(tmp_path.iterdir()) == [path]


def test_movie_never_loses_a_file(result, tmp_path, monkeypatch):
    path = tmp_path / "old.gif"
    path.write_text("old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save_movie(path)
    with monkeypatch.context() as patch:
        patch.setattr(movie, "marks_at", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            result.save_movie(path, overwrite=True)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    assert Image.open(result.save_movie(path, tmin=0.04, overwrite=True)).n_frames == 1


@pytest.mark.parametrize(
    "name, options, error, match",
    [
        ("a.txt", {}, ValueError, "must end in"),
        ("a.mp4", {}, RuntimeError, "ffmpeg"),
        ("no/a.gif", {}, FileNotFoundError, "no folder"),
        ("a.gif", {"fps": 0}, ValueError, "fps"),
        ("a.gif", {"tmin": 0.02, "tmax": 0.0}, ValueError, "after tmax"),
    ],
)
def test_bad_movies(result, tmp_path, name, options, error, match):
    with plt.rc_context({"animation.ffmpeg_path": str(tmp_path / "absent")}):
        with pytest.raises(error, match=match):
            result.save_movie(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the program ffmpeg")
def test_video(result, tmp_path):
    path = result.save_movie(tmp_path / "a.mp4", tmin=0.0, tmax=0.008)
    assert path.read_bytes()[4:8] == b"ftyp"
