"""The extent of patches that are simulated on the full surface of a real cortex."""

from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from mne_dipsmooth import DipoleSmoother, read_result, smooth_dipoles, write_report
from mne_dipsmooth._cli import main
from mne_dipsmooth._extent import model as extent_model
from mne_dipsmooth._extent.constants import EXTENT
from mne_dipsmooth._extent.cortex import AREAS, make_discs
from mne_dipsmooth._extent.merge import merge_patches
from mne_dipsmooth._extent.result import label_points
from mne_dipsmooth._model.posterior import Posterior
from mne_dipsmooth._report.content.extent import extent_folds
from mne_dipsmooth._viz.brain.foci import Focus

SUBJECT = "sample_ecog"
TIMES = np.arange(-75, 11) / 250
pytestmark = pytest.mark.filterwarnings("ignore:.*(extent|moves)")


class Person:
    """A real left cortex under gradiometers, in a sphere."""

    def __init__(self, subjects_dir):
        self.anatomy = {"subject": SUBJECT, "subjects_dir": subjects_dir}
        helmet = mne.channels.read_meg_canonical_info("neuromag")
        helmet = mne.pick_info(helmet, mne.pick_types(helmet, meg="grad"))
        device = mne.Transform("meg", "head")
        self.info = mne.Info({**helmet, "sfreq": 250.0, "dev_head_t": device})
        self.cov = mne.make_ad_hoc_cov(self.info)
        src = mne.setup_source_space(spacing="oct6", add_dist=False, **self.anatomy)
        self.src, self.surface = src, src[0]
        self.trans = mne.Transform("mri", "head")
        self.trans["trans"][:3, 3] = -(src[0]["rr"].mean(0) + src[1]["rr"].mean(0)) / 2
        self.fwd = self.forward(src)
        self.smoother = DipoleSmoother(self.info, self.fwd, self.cov, extent=True)

    def forward(self, src):
        sphere = mne.make_sphere_model((0, 0, -0.01), None)
        return mne.make_forward_solution(self.info, self.trans, src, sphere)

    def part(self):
        """Return the source points around the patches, which are quick to prepare."""
        src = self.src.copy()
        for space in src:
            centre = np.copysign(0.05, space["rr"][:, 0].mean()), -0.015, 0.02
            space["inuse"][np.linalg.norm(space["rr"] - centre, axis=1) > 0.035] = 0
            space["vertno"] = np.flatnonzero(space["inuse"])
            space["nuse"] = len(space["vertno"])
        return src

    def patch(self, direction, area):
        """Return a disc's vertices, and its field at 0.5 nAm/mm²."""
        points, triangles = self.surface["rr"], self.surface["tris"]
        a, b, c = points[triangles.T]
        normals = np.zeros_like(points)
        np.add.at(normals, triangles, np.cross(b - a, c - a)[:, None] / 6)
        graph = mne.surface.mesh_dist(triangles, points)
        start = (points @ direction).argmax()
        order = np.argsort(dijkstra(graph, indices=start, limit=0.05))
        own = order[np.cumsum(np.linalg.norm(normals[order], axis=1)) < area]
        pos = {"rr": points[own], "nn": self.surface["nn"][own]}
        gain = self.forward(mne.setup_volume_source_space(pos=pos))["sol"]["data"]
        return own, 0.5e-3 * gain @ normals[own].ravel()

    def record(self, *sources):
        """Return an average of fields that each peak at a time."""
        data = np.random.default_rng(0).normal(0, 5e-13, (204, len(TIMES)))
        for field, peak in sources:
            data += np.outer(field, np.exp(-0.5 * ((TIMES - peak) / 0.01) ** 2))
        return mne.EvokedArray(data, self.info, TIMES[0])

    def fit(self, *sources):
        return self.smoother.fit(self.record(*sources), tmin=-0.06, rng=0)


@pytest.fixture(scope="module")
def person(data_dir):
    return Person(data_dir / "cortex")


@pytest.fixture(scope="module")
def wide(person):
    vertices, field = person.patch((-1, 0, 0.5), 15e-4)
    return vertices, field, person.fit((field, 0))


@pytest.fixture(scope="module")
def growing(person, wide):
    """A core that rises 16 ms before the rest of the wide patch."""
    core, field = person.patch((-1, 0, 0.5), 4e-4)
    evoked = person.record()
    evoked.data += np.outer(
        field, np.interp(TIMES, [-0.044, -0.028, 0, 0.02], [0, 1, 1, 0])
    )
    evoked.data += np.outer(
        wide[1] - field, np.interp(TIMES, [-0.02, 0, 0.02], [0, 1, 0])
    )
    return core, person.smoother.fit(evoked, tmin=-0.06, rng=0)


def test_the_label_is_the_set_of_best_expected_overlap():
    rng = np.random.default_rng(0)
    probability, areas = rng.uniform(size=(2, 8))
    grid = SimpleNamespace(areas=areas, vertices=[np.arange(8), []])

    def overlap(points):
        return (
            probability[points]
            @ areas[points]
            / (areas[points].sum() + probability @ areas)
        )

    sets = [list(x) for n in range(1, 9) for x in combinations(range(8), n)]
    assert label_points(grid, probability).tolist() == max(sets, key=overlap)


def test_the_likelihood_is_that_of_a_plain_sum():
    rng = np.random.default_rng(0)
    fields, roots = 2e4 * rng.normal(size=(3, 5)), 2e3 * rng.normal(size=(3, 5, 5))
    spreads, y = roots @ roots.mT, 3e-4 * fields[0] + rng.normal(size=5)
    noise, levels = np.eye(5) + 0.3, np.array([1.0, 2.0])
    others = (spreads, noise, levels, np.ones(3))
    ours, pulls = extent_model.log_likelihood(y, fields, *others)
    densities = np.geomspace(2e-5, 4e-3, 200)
    terms = [
        multivariate_normal.logpdf(y, s * fields[0], x * noise + s**2 * spreads[0])
        + norm.logpdf(np.log(s / EXTENT.density))
        for s in densities
        for x in levels
    ]
    # Ours leaves out the factors of 2π, and the step of its grid.
    steps = [np.log(x[1] / x[0]) for x in (densities, extent_model._SCALES)]
    plain = logsumexp(terms) + 3 * np.log(2 * np.pi) + np.log(steps[0] / steps[1])
    assert ours[0] == pytest.approx(plain, abs=0.1)
    step = rng.normal(size=5)
    moved = extent_model.log_likelihood(y, fields + step, *others)[0]
    assert moved[0] - ours[0] == pytest.approx(pulls[0] @ step, rel=0.02)


def test_discs_on_a_strip_have_their_area():
    graph = diags_array(np.full(399, 2e-4), offsets=1).tocsr()
    discs, blur = make_discs(graph, np.full(400, 2e-5))
    areas = [2e-5 * x[[200]].sum() for x in discs[1:-2]]
    np.testing.assert_allclose(areas, EXTENT.mean_area * AREAS[1:-2], rtol=0.06)
    np.testing.assert_allclose((blur**2).sum(1), 1, rtol=1e-5)


def test_a_sure_point_is_bounded_by_the_smallest_disc():
    summary = extent_model.summarise_area(np.eye(len(AREAS))[0])
    np.testing.assert_array_equal(summary, [0, np.nan, 1e-4])


def test_a_wide_patch_is_one_source_with_its_area(person, wide):
    vertices, _, result = wide
    assert len(result.sources) == 1 and result.n_dipoles.max() == 1
    extent = result.extent()
    assert extent.area_interval[0] < 15e-4 < extent.area_interval[1]
    true = np.intersect1d(vertices, person.surface["vertno"])
    shared = np.intersect1d(true, extent.label.vertices)
    assert 2 * len(shared) / (len(true) + len(extent.label)) > 0.7
    table = extent.anatomy(**person.anatomy)
    assert table["side"][0] == "left"
    assert table["area"].sum() == pytest.approx(extent.area, rel=0.3)


def test_a_patch_that_grows_starts_in_its_core(growing):
    core, result = growing
    extent = result.extent()
    assert extent.onset.area_interval[0] < 4e-4 < extent.onset.area_interval[1]
    # Over eight seeds: 0.37 to 0.48 of the points, 0.77 to 0.86 in the core, 6 to 8 mm.
    assert len(extent.onset.label) < 0.6 * len(extent.label)
    assert np.isin(extent.onset.label.vertices, core).mean() > 0.65
    assert extent.onset.stc.tmin < -0.012 and 0.004 < extent.spread < 0.011


def test_a_still_patch_does_not_spread(wide):
    extent = wide[2].extent()
    assert extent.onset.area_interval[0] < 15e-4 < extent.onset.area_interval[1]
    assert extent.spread == 0


def test_a_rise_before_the_window_gives_no_onset(person, wide):
    evoked = person.record((wide[1], 0))
    result = person.smoother.fit(evoked, tmin=-0.008, baseline=(-0.3, -0.06), rng=0)
    assert result.extent().onset is None and np.isnan(result.extent().spread)


def test_dipoles_of_one_patch_are_joined(person, wide, monkeypatch):
    inside = np.flatnonzero(np.isin(person.surface["vertno"], wide[0]))
    offsets = person.fwd["source_rr"][inside] - wide[2].sources[0].peak_position
    point = inside[np.abs(np.linalg.norm(offsets, axis=1) - 0.015).argmin()]

    def with_second_dipole(posterior, *others):
        posterior = merge_patches(posterior, *others)
        (first,) = posterior.tracks
        maps = np.zeros_like(posterior.intensity)
        maps[:, point] = first.maps.sum(1)
        draws = posterior.draws.copy()
        draws[..., -1] = np.where(first.draws >= 0, point, -1)
        second = replace(first, maps=csr_array(maps), draws=draws[..., -1])
        counts = np.eye(6)[(draws >= 0).sum(2)].mean(0)
        both = Posterior(counts, posterior.intensity + maps, draws, [first, second])
        return merge_patches(both, *others)

    monkeypatch.setattr("mne_dipsmooth._pipeline.merge_patches", with_second_dipole)
    result = person.fit((wide[1], 0))
    assert len(result.sources) == 1 and result.n_dipoles.max() == 1
    centre = person.fwd["source_rr"][inside].mean(0)
    assert np.linalg.norm(result.sources[0].peak_position - centre) < 0.015


def test_two_patches_in_turn_stay_two(person):
    patches = [person.patch(x, 5e-4) for x in ((-1, 0.3, 0.8), (-1, -0.5, 0.5))]
    result = person.fit((patches[0][1], -0.012), (patches[1][1], 0))
    assert len(result.sources) == 2
    order = np.argsort([x.peak_time for x in result.sources])
    for k, (vertices, _) in zip(order, patches, strict=True):
        assert np.isin(result.extent(k).label.vertices, vertices).mean() > 0.4


def test_a_focal_source_gets_an_upper_bound(person):
    field = person.patch((-1, 0, 0.5), 0.1e-4)[1]
    extent = person.fit((field * 2e-11 / np.abs(field).max(), 0)).extent()
    assert np.isnan(extent.area) and extent.area_interval[0] == 0
    assert extent.area_interval[1] < 5e-4 and "at most" in repr(extent)


def test_it_is_saved_and_exported(person, growing, tmp_path):
    growing[1].save(tmp_path / "a-dips.h5")
    result, peak = read_result(tmp_path / "a-dips.h5"), growing[1].extent()
    result.export(tmp_path, **person.anatomy)
    row = pd.read_csv(tmp_path / "extents.tsv", sep="\t").iloc[0]
    assert row["spread_mm"] == pytest.approx(1e3 * peak.spread, abs=1e-3)
    pairs = {"": (peak, result.extent()), "onset-": (peak.onset, result.extent().onset)}
    for name, (before, after) in pairs.items():
        np.testing.assert_array_equal(after.stc.data, before.stc.data)
        assert after.stc.tmin == before.stc.tmin
        label = mne.read_label(tmp_path / f"source-0-{name}extent-lh.label")
        np.testing.assert_array_equal(label.vertices, before.label.vertices)
        np.testing.assert_allclose(
            label.pos, person.surface["rr"][label.vertices], 0, 1e-5
        )
        high = row[f"{name}area_high_cm2".replace("-", "_")]
        assert high == pytest.approx(1e4 * before.area_interval[1], abs=1e-3)
        image = nibabel.load(tmp_path / f"source-0-{name}extent.nii.gz")
        assert np.max(image.dataobj) == pytest.approx(before.stc.data.max())


def test_it_is_drawn(person, growing):
    figure = growing[1].plot_extent(show=False, **person.anatomy)
    shown = [ax.images[-1].get_array() for ax in figure.axes[:6]]
    assert all(x.max() > 0.8 for x in shown[1:])
    assert 0 < (shown[0] > 0.5).sum() < (shown[1] > 0.5).sum()


def test_the_report_gives_it_without_the_subject(growing, tmp_path):
    page = write_report(growing[1], tmp_path / "a.html").read_text(encoding="utf-8")
    front, extent = page.split("<details")[0], growing[1].extent()
    assert f"Its extent is {1e4 * extent.area:.1f} cm²" in front
    assert f"it spreads by {1e3 * extent.spread:.0f} mm" in front
    assert "not of the tissue to remove" in front
    assert "need the FreeSurfer subject" in page


def test_the_reports_fold_has_the_picture_and_the_anatomy(person, wide):
    record = wide[2]._record
    anatomy = record.find_anatomy(**person.anatomy)
    (fold,) = extent_folds([Focus(record, 0, "A", 0)], anatomy)
    *_, picture, table = fold.blocks
    assert picture.name == "The extent of source A"
    assert table.rows[0][:2] == ["left postcentral", "parietal"]
    total = sum(float(row[2]) for row in table.rows)
    assert total == pytest.approx(1e4 * wide[2].extent().area, rel=0.3)


def test_a_mixed_forward_gives_an_extent_on_its_cortex_only(person, wide):
    pos = {
        "rr": np.array([[0.075, 0, 0.03], [0.075, 0.006, 0.03]]),
        "nn": np.eye(3)[:2],
    }
    volume = mne.setup_volume_source_space(SUBJECT, pos=pos)
    fwd = person.forward(person.part() + volume)
    evoked = person.record((wide[1], -0.012), (2e-8 * fwd["sol"]["data"][:, -2], 0))
    result = smooth_dipoles(evoked, fwd, person.cov, tmin=-0.06, extent=True, rng=0)
    on_cortex, in_volume = np.argsort([x.peak_position[0] for x in result.sources])
    extent = result.extent(on_cortex)
    assert isinstance(extent.stc, mne.MixedSourceEstimate)
    assert extent.area_interval[0] < 15e-4 < extent.area_interval[1]
    with pytest.raises(ValueError, match="lies in the forward solution's volume"):
        result.extent(in_volume)


def test_the_spikes_command_reports_the_extent(person, wide, tmp_path, capsys):
    marks, times = np.arange(2.0, 14), np.arange(16 * 250) / 250
    course = np.exp(-0.5 * ((times - marks[:, None]) / 0.01) ** 2).sum(0)
    noise = np.random.default_rng(0).normal(0, 2e-12, (204, len(times)))
    raw = mne.io.RawArray(noise + np.outer(wide[1], course), person.info)
    raw.set_annotations(mne.Annotations(marks, 0, "spike")).save(tmp_path / "a-raw.fif")
    person.forward(person.part()).save(tmp_path / "a-fwd.fif")
    flags = ["--fwd", str(tmp_path / "a-fwd.fif"), "--out", str(tmp_path / "a")]
    main(["spikes", str(tmp_path / "a-raw.fif"), "--extent", *flags])
    assert "Extent: " in capsys.readouterr().out
    page = (tmp_path / "a/report.html").read_text(encoding="utf-8")
    assert "The extent of source 1A" in page
    (row,) = pd.read_csv(*tmp_path.glob("a/**/extents.tsv"), sep="\t").itertuples()
    assert row.area_low_cm2 < 15 < row.area_high_cm2


def test_the_command_gives_the_area(person, wide, tmp_path, capsys):
    files = [str(tmp_path / f"a-{x}.fif") for x in ("ave", "fwd", "cov")]
    parts = (person.record((wide[1], 0)), person.forward(person.part()), person.cov)
    for part, name in zip(parts, files, strict=True):
        part.save(name)
    main(["fit", *files, "--extent", "--tmin", "-0.06", "--out", str(tmp_path / "a")])
    assert "Extent: " in capsys.readouterr().out
    assert list(tmp_path.glob("a/*/source-0-extent-lh.label"))


def test_what_has_no_own_cortex_is_refused(
    person, small_evoked, small_forward, small_cov
):
    inputs = (small_evoked, small_forward, small_cov)
    with pytest.raises(ValueError, match="cortex.*make_subject_forward"):
        smooth_dipoles(*inputs, extent=True)
    with pytest.raises(ValueError, match="needs method"):
        smooth_dipoles(*inputs, extent=True, method="particle")
    with pytest.raises(ValueError, match="Smooth again with extent=True"):
        smooth_dipoles(*inputs, tmin=-0.05, rng=0).extent()
    info = mne.Info(
        {**person.fwd["info"], "mri_file": "mne-dipsmooth: template folding"}
    )
    warped = mne.Forward({**person.fwd, "info": info})
    with pytest.raises(ValueError, match="template are not this person's"):
        DipoleSmoother(person.info, warped, person.cov, extent=True)
