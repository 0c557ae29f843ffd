"""Saving and reading results."""

import dataclasses
import gzip
import json
import os
import re
import shutil
from datetime import UTC, date, datetime
from io import BytesIO
from pathlib import Path

import h5py
import helpers
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from mne_dipsmooth import DipolePrior, SmoothedDipoles, read_result, smooth_dipoles
from mne_dipsmooth._io import layout
from mne_dipsmooth._sources.record import SourceRecord
from mne_dipsmooth._utils.diagnostic import with_names
from mne_dipsmooth.datasets import make_demo_head

VERSION_1 = Path(__file__).parents[1] / "data" / "version-1-dips.h5"
VERSION_2 = VERSION_1.with_name("version-2-dips.h5")
VERSION_3 = VERSION_1.with_name("version-3-dips.h5")
SEIZURE_3 = VERSION_1.with_name("version-3-seizure-dips.h5")
OPTIONS = dict(tmin=-0.04, tmax=0.02, rng=0, verbose="error")
NAME = "Zebulon"


@pytest.fixture(scope="module")
def results(small_evoked, small_forward, small_cov, small_info, small_source):
    def run(evoked, **options):
        return smooth_dipoles(evoked, small_forward, small_cov, **OPTIONS | options)

    left = helpers.nearest_point(small_forward, (-0.045, 0.0, 0.075))
    sources = [small_source, (left, (0, 40e-9, 0), helpers.pulse(-0.012))]
    fast = helpers.make_info(1000.0)
    weights = np.linspace(1, 2, small_forward["nsource"])
    eeg = small_evoked.copy().pick("eeg")
    eeg.info["dev_head_t"] = None
    return {
        "two": run(
            helpers.simulate(fast, small_forward, small_cov, sources, nave=1.5),
            prior=DipolePrior(location=weights),
        ),
        "particle": run(eeg, method="particle", n_particles=2000),
        "none": run(helpers.simulate(small_info, small_forward, small_cov)),
    }


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "copy-dips.h5"))


def reread(result, folder):
    result.save(folder / "x-dips.h5")
    return read_result(folder / "x-dips.h5")


def assert_same(ours, theirs):
    """Compare every field, so that one which the layout forgets is noticed."""
    if isinstance(theirs, mne.Info):
        assert_same_sensors(ours, theirs)
    elif dataclasses.is_dataclass(theirs):
        assert_same(vars(ours), vars(theirs))
    elif isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, list | tuple):
        assert type(ours) is type(theirs)
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    elif isinstance(theirs, csr_array):
        assert_same(ours.toarray(), theirs.toarray())
    else:
        assert_array_equal(ours, theirs, strict=isinstance(theirs, np.ndarray))


def assert_same_sensors(ours, theirs):
    for key in ("ch_names", "sfreq", "highpass", "lowpass", "custom_ref_applied"):
        assert ours[key] == theirs[key]
    assert ours["dev_head_t"] == theirs["dev_head_t"]
    assert ours.get_channel_types() == theirs.get_channel_types()
    assert ours.compensation_grade == theirs.compensation_grade
    assert_array_equal(*([ch["loc"] for ch in x["chs"]] for x in (ours, theirs)))
    identity = np.eye(ours["nchan"])
    projectors = (mne.EvokedArray(identity, x).apply_proj() for x in (ours, theirs))
    assert_allclose(*(x.data for x in projectors), atol=1e-6)


def all_bytes(path):
    """Return a file's bytes, followed by all that is compressed in it."""
    parts = [path.read_bytes()]
    if path.suffix == ".gz":
        parts.append(gzip.decompress(parts[0]))
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            parts += [x[()].tobytes() for x in members(file) if hasattr(x, "shape")]
    return b"".join(parts)


def members(file):
    names = ["/"]
    file.visit(names.append)
    return [file[name] for name in names]


@pytest.mark.parametrize(("kind", "n"), [("two", 2), ("particle", 1), ("none", 0)])
def test_everything_comes_back(results, tmp_path, kind, n):
    result = results[kind]
    back = reread(result, tmp_path)
    assert len(back.sources) >= n and bool(back.sources) == bool(n)
    assert_same(back._record, result._record)
    assert repr(back) == repr(result)
    assert back.to_data_frame().equals(result.to_data_frame())
    assert_array_equal(back.onset_map().data, result.onset_map().data)
    assert_array_equal(back.residual.data, result.residual.data)
    assert (back.filtered is None) == (kind != "particle")
    back.save(tmp_path / "again.h5")
    assert (tmp_path / "again.h5").read_bytes() == (tmp_path / "x-dips.h5").read_bytes()


def test_plots_of_a_read_result(results, tmp_path):
    def pixels(figure):
        figure.savefig(image := BytesIO(), format="rgba", dpi=50)
        plt.close(figure)
        return np.frombuffer(image.getvalue(), np.uint8)

    pair = results["two"], reread(results["two"], tmp_path)
    assert_array_equal(*(pixels(x.plot(show=False)) for x in pair))
    for kind in ("grad", "eeg"):
        maps = (x.fitted.plot_topomap(0, ch_type=kind, show=False) for x in pair)
        assert_array_equal(*map(pixels, maps))


def test_ctf_comes_back(data_dir, tmp_path):
    evoked = mne.read_evokeds(data_dir / "ctf-ave.fif", 0, baseline=(None, 0))
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    src = mne.setup_volume_source_space(pos=20.0, sphere=(0, 0, 0.04, 0.08), exclude=5)
    fwd = mne.make_forward_solution(evoked.info, None, src, sphere, eeg=False)
    cov = mne.make_ad_hoc_cov(evoked.info)
    result = smooth_dipoles(evoked, fwd, cov, **OPTIONS | dict(tmin=0.03, tmax=0.05))
    back = reread(result, tmp_path)
    assert_same(back._record, result._record)
    back.fitted.save(tmp_path / "fitted-ave.fif")
    assert mne.read_evokeds(tmp_path / "fitted-ave.fif", 0).compensation_grade == 3
    plt.close(back.residual.plot_topomap(0.04, show=False))


def test_real_projectors_come_back(
    sample_auditory, sample_forward, sample_cov, tmp_path
):
    window = dict(tmin=0.085, tmax=0.095, max_dipoles=1)
    result = smooth_dipoles(
        sample_auditory, sample_forward, sample_cov, **OPTIONS | window
    )
    back = reread(result, tmp_path)
    assert len(back.fitted.info["projs"]) == 4
    assert_same(back._record, result._record)


def test_nothing_names_the_person(tmp_path, cache_dir):
    head = make_demo_head(cache_dir, meg=False)
    subjects_dir = tmp_path / f"{NAME}-study"
    mri = shutil.copytree(head.subjects_dir / head.subject, subjects_dir / NAME) / "mri"
    t1 = gzip.decompress((mri / "T1.mgz").read_bytes())
    (mri / "T1.mgz").write_bytes(gzip.compress(t1 + NAME.encode(), 1))
    fwd, cov = head.forward.copy(), head.cov.copy()
    source = (
        helpers.nearest_point(fwd, (0.05, 0, 0.07)),
        (0, 3e-7, 0),
        helpers.pulse(),
    )
    evoked = helpers.simulate(head.info, fwd, cov, [source])
    scalp = np.random.default_rng(0).uniform(0.01, 0.1, (5, 3))
    evoked.info["dig"].extend(mne.channels.make_dig_montage(hsp=scalp).dig)
    evoked.set_meas_date(datetime(2011, 11, 13, tzinfo=UTC))
    evoked.comment = evoked.info["projs"][0]["desc"] = NAME
    evoked.info["subject_info"] = dict(
        last_name=NAME, his_id=NAME, birthday=date(1961, 7, 9)
    )
    evoked.info["device_info"] = dict(type=NAME, site=NAME)
    for key in ("experimenter", "description", "proj_name"):
        evoked.info[key] = NAME
    fwd["src"][0].update(subject_his_id=NAME, mri_volume_name=f"/{NAME}/T1.mgz")
    cov["projs"] = evoked.info["projs"]

    result = smooth_dipoles(evoked, fwd, cov, **OPTIONS)
    fname = subjects_dir / f"{NAME}-dips.h5"
    result.save(fname)
    exports = result.export(tmp_path / NAME, subject=NAME, subjects_dir=subjects_dir)
    assert {x.suffix for x in exports} == {".dip", ".bdip", ".tsv", ".gz"}
    secrets = [NAME.encode(), b"2011-11", b"1961-07", scalp[0].tobytes()]
    for path in [fname, *exports]:
        content = all_bytes(path)
        assert not [x for x in secrets if x in content]
        assert os.fsencode(tmp_path) not in content
        assert path.suffix != ".gz" or content[4:8] == bytes(4)  # gzip's own date
    with h5py.File(fname) as file:
        for member in members(file):
            stamps = h5py.h5o.get_info(member.id)
            assert stamps.ctime == stamps.mtime == stamps.btime == 0
    info = read_result(fname).fitted.info
    assert info["dig"] is info["meas_date"] is info["subject_info"] is None


def test_version_1_file():
    result = read_result(VERSION_1)
    (source,) = result.sources
    assert VERSION_1.stat().st_size < 100_000
    assert_allclose(result.times, np.arange(-7, 3) / 250)
    assert result.n_dipoles.tolist() == [0, 0, 0, 1, 1, 1, 1, 1, 1, 1]
    assert result.filtered.n_dipoles.tolist() == [0, 0, 0, 0, 0, 0, 1, 1, 1, 1]
    assert result.weighting.tolist() == [2, 2, 2, 1, 1, 1, 2, 2, 2, 2]
    assert_allclose(source.peak_position, (0.05, 0, 0.075), atol=1e-6)
    assert_allclose(source.onset_interval, (-0.01885091, -0.01268384), rtol=1e-6)
    assert_allclose(source.peak_amplitude, 1.37682e-8, rtol=1e-5)
    assert_allclose(result.time_courses[0, 7], 1.881551e-8, rtol=1e-5)
    assert_allclose(result.dipoles[0].conf["depth"][0], 0.016783, atol=1e-6)
    assert_allclose(result.stc.data.max(), 0.94464, rtol=1e-5)
    assert_allclose(result.effective_sample_size["backward"][0], 2046.172123)
    residual = result.residual
    assert_allclose(residual.data[[0, -1], 7], (-2.503505e-14, -2.983824e-7), rtol=1e-5)
    assert (residual.ch_names[-1], residual.nave) == ("Oz", 1.5)
    assert residual.info["dev_head_t"]["trans"][2, 3] == 0.04
    assert result.credible_region().mask.sum() == 2
    assert helpers.codes(result) == ["source_at_edge", "weights_collapsed"]
    assert (result.settings["seed"], result.settings["n_particles"]) == (1, 5000)
    assert result.settings["versions"]["mne-dipsmooth"] == "0.1.0"


def contents(path):
    with h5py.File(path) as file:
        datasets = [x for x in members(file) if hasattr(x, "shape")]
        return {x.name: (x.shape, x.dtype.str) for x in datasets}


def test_version_2_file(tmp_path):
    result = read_result(VERSION_2)
    (source,), extent = result.sources, result.extent()
    assert VERSION_2.stat().st_size < 120_000
    assert result.n_dipoles.tolist() == [0] + 15 * [1]
    assert_allclose(source.peak_position, (-0.0342869, 0.0162597, 0.0837125), rtol=1e-5)
    assert_allclose(result.time_courses[0, 12], 6.318581e-9, rtol=1e-6)
    assert_allclose(result.stc.data.max(), 0.0831912, rtol=1e-5)
    assert (source.artefact, source.outside) == ("", False)
    assert_allclose(extent.area, 12.24056e-4, rtol=1e-6)
    assert_allclose(extent.area_interval, (2.773054e-4, 29.74861e-4), rtol=1e-6)
    assert_allclose(extent.stc.data.sum(), 38.65612, rtol=1e-6)
    assert_allclose(extent.onset.area_interval, (0, 2.434061e-4), rtol=1e-6)
    assert_allclose(extent.onset.stc.times, [-0.02])
    assert_allclose(extent.spread, 0.02115288, rtol=1e-6)
    assert_allclose(result._record.grid.weights.min(), 0.03752301, rtol=1e-6)
    assert helpers.codes(result) == ["extent_on_approximate_head"]
    assert (result.settings["n_sweeps"], result.alternatives) == (4, ())
    assert result.best_guess is None and "alternatives" not in result.settings
    assert_same(reread(result, tmp_path)._record, result._record)
    assert contents(tmp_path / "x-dips.h5").keys() >= contents(VERSION_2).keys()


def test_version_3_file():
    result = read_result(VERSION_3)
    (deep, faulty), (pair,), guess = (
        result.sources,
        result.alternatives,
        result.best_guess,
    )
    assert VERSION_3.stat().st_size < 130_000
    assert result.n_dipoles.tolist() == [0, 0, 0, 0, 1, 2, 2, 2, 1, 1, 1]
    assert result.filtered.n_dipoles.tolist() == 5 * [0] + 6 * [1]
    assert result.weighting.tolist() == [2, 2, 1, 2, 1, 1, 1, 1, 2, 2, 2]
    assert (result._record.mark, result.later_sources) == (0, (0, 1))
    assert result.n_incompatible == 1
    assert (deep.artefact, faulty.artefact, deep.assumed) == ("", "electrode", "")
    assert_allclose(deep.onset_interval, (0.01007133, 0.03913704), rtol=1e-6)
    assert_allclose(result.stc.data.max(), 0.641908, rtol=1e-6)
    assert_allclose(result.crosstalk, [[1, 0.4939626], [0.1776629, 1]], rtol=1e-6)
    waveforms = np.abs(result.apply(result.residual).data)
    assert_allclose(waveforms.max(1), [1.378142e-8, 2.010801e-8], rtol=1e-6)
    assert pair == dict(
        source=0,
        probability=pytest.approx(0.99999643, abs=1e-8),
        positions=((-0.04, 0, 0.08), (0.04, 0, 0.08)),
        places=("head (-40, 0, 80) mm", "head (40, 0, 80) mm"),
        source_place="head (0, 0, 60) mm",
    )
    assert_allclose(result._record.widespread.probability, 0.9993205, rtol=1e-6)
    assert_allclose(result.sloreta.data.max(), 1.358603, rtol=1e-6)
    assert guess.sources[0].assumed == "best guess"
    assert_allclose(guess.sources[0].probability, 0.07621274, rtol=1e-6)
    assert_allclose(guess.stc.data.max(), 0.05695364, rtol=1e-6)
    assert {x.code: x.sources for x in result.diagnostics} == dict(
        count_at_cap=(),
        deep_source=(0,),
        weights_collapsed=(),
        no_source_at_mark=(0, 1),
        two_shallow_sources=(0,),
        likely_artefact=(1,),
        widespread_field=(),
    )
    assert "sources 0 and 1 rises" in dict(result.diagnostics)["no_source_at_mark"]


def test_version_3_seizure_file():
    result = read_result(SEIZURE_3)
    (source,) = result.sources
    assert SEIZURE_3.stat().st_size < 160_000
    assert (result.settings["method"], result.settings["marked_at"]) == ("seizure", 40)
    assert_allclose(result.times, np.arange(-640, 192) / 64)
    assert_allclose(source.peak_position, (0.05, 0.000022, 0.04807), atol=1e-6)
    assert_allclose(source.onset_interval, (-0.9051973, -0.1939746), rtol=1e-6)
    assert_allclose(np.abs(result.time_courses).max(), 1.014271e-8, rtol=1e-6)
    assert_allclose(result.stc.data.max(), 0.7083072, rtol=1e-6)
    assert np.nanmedian(result.frequencies) == 6
    assert np.isnan(result.frequencies).sum() == 561


DEPARTS = "The saved layout has changed: raise layout.VERSION, and freeze a new file."


def frozen_files(version="*"):
    return sorted(VERSION_1.parent.glob(f"version-{version}-*.h5"))


def structure(*paths):
    """Name the datasets, with the types and axes that any result gives them."""
    varying = re.compile(r"^/(smoothed|filtered|best_guess)|/\d+")
    return {
        (varying.sub("", name), len(shape), "text" if "S" in dtype else dtype)
        for path in paths
        for name, (shape, dtype) in contents(path).items()
    }


@pytest.mark.parametrize("path", [VERSION_3, SEIZURE_3], ids=lambda path: path.stem)
def test_version_3_files_open_whole(path, tmp_path):
    """Nothing of them is lost or changed when they are saved again."""
    read_result(path).save(tmp_path / "again.h5")
    with h5py.File(path) as frozen, h5py.File(tmp_path / "again.h5") as again:
        assert frozen.attrs["version"] == 3
        for name in contents(path):
            assert_array_equal(again[name][()], frozen[name][()], name, strict=True)


def test_the_layout_changes_only_with_the_version(results, tmp_path):
    assert (newest := frozen_files(layout.VERSION)), DEPARTS
    for path in newest:
        read_result(path).save(again := tmp_path / path.name)
        assert contents(again) == contents(path), DEPARTS
    known = structure(*frozen_files())
    for kind, result in results.items():
        result.save(tmp_path / f"{kind}.h5")
        assert structure(tmp_path / f"{kind}.h5") <= known, DEPARTS
    # An optional entry counts even if none of these results has it.
    groups = {}
    for name, *_ in known:
        group, _, dataset = name.rpartition("/")
        groups.setdefault(group, set()).add(dataset)
    for name, table in vars(layout).items():
        if name.isupper() and isinstance(table, dict):
            assert any(x >= table.keys() for x in groups.values()), DEPARTS


def test_the_entries_of_released_versions_stay():
    frozen = {name.split("/")[-1] for name, *_ in structure(*frozen_files())}
    tables = [x for name, x in vars(layout).items() if name.isupper()]
    entries = {name for x in tables if isinstance(x, dict) for name in x}
    assert layout.VERSION == 3 and entries >= frozen


def test_version_3_keeps_all_of_version_1(tmp_path):
    old = read_result(VERSION_1)
    assert_same(reread(old, tmp_path)._record, old._record)
    assert contents(tmp_path / "x-dips.h5").keys() >= contents(VERSION_1).keys()
    for path, version in [(VERSION_1, 1), (tmp_path / "x-dips.h5", 3)]:
        with h5py.File(path) as file:
            assert file.attrs["version"] == version


def test_what_version_2_held_in_settings_and_prose_gets_its_fields(tmp_path):
    path = shutil.copy(VERSION_2, tmp_path / "old-dips.h5")
    pair = dict(source=0, probability=0.4, positions=((-1, 0, 0), (1, 0, 0)))
    pair |= dict(places=("left", "right"), source_place="middle")
    text = "Sources 0 and 1; 1 and 2 lie 30 mm apart, and source 1 at 20 ms."
    with h5py.File(path, "r+") as file:
        settings = json.loads(file["smoothed/settings"][0])
        settings |= dict(mark=0.0, later_sources=[0], alternatives=[pair])
        for name, x in (
            ("settings", json.dumps(settings)),
            ("diagnostics/message", text),
        ):
            del file[f"smoothed/{name}"]
            file[f"smoothed/{name}"] = np.array([x.encode()])
    for result in (old := read_result(path)), reread(old, tmp_path):
        assert (result.later_sources, result.alternatives) == ((0,), (pair,))
        (diagnostic,) = result.diagnostics
        assert (diagnostic.message, diagnostic.sources) == (text, (0, 1, 1, 2, 1))
        assert with_names(diagnostic, "ABC".__getitem__).startswith(
            "Sources A and B; B"
        )


def test_optional_entries(results, tmp_path, monkeypatch):
    """They come back if they were there, and are None in an older file."""
    record = results["two"]._record
    weights = np.linspace(0.1, 1, len(record.grid.positions))
    record = dataclasses.replace(
        record, grid=dataclasses.replace(record.grid, weights=weights)
    )
    assert_same(reread(SmoothedDipoles(record), tmp_path)._record, record)
    assert read_result(VERSION_1)._record.grid.weights is None

    @dataclasses.dataclass(frozen=True, eq=False)
    class Later(SourceRecord):
        area: float | None = None

    monkeypatch.setattr("mne_dipsmooth._io.read.SourceRecord", Later)
    entry = layout.Entry("<f8", ("source",), optional=True)
    monkeypatch.setitem(layout.COURSES, "area", entry)
    for areas in ([1.0, 2.0], [None, None]):
        pairs = zip(record.sources, areas, strict=True)
        sources = [Later(**vars(x), area=area) for x, area in pairs]
        result = SmoothedDipoles(dataclasses.replace(record, sources=sources))
        result.save(tmp_path / "later.h5", overwrite=True)
        read = read_result(tmp_path / "later.h5")
        assert [x.area for x in read._record.sources] == areas
    assert read_result(VERSION_1)._record.sources[0].area is None


def test_the_layout_is_documented():
    page = (Path(__file__).parents[2] / "doc" / "files.rst").read_text("utf-8")
    tables = [x for name, x in vars(layout).items() if name.isupper()]
    names = {name for table in tables if isinstance(table, dict) for name in table}
    assert "intensity" in names
    assert {name for name in names if f"``{name}``" not in page} == set()


def test_overwrite(results, saved):
    saved.chmod(0o600)
    mode = saved.stat().st_mode
    with pytest.raises(FileExistsError, match="overwrite=True"):
        results["none"].save(saved)
    with pytest.raises(TypeError, match="True or False"):
        results["none"].save(saved, overwrite="no")
    assert saved.read_bytes() == VERSION_1.read_bytes()
    results["none"].save(str(saved), overwrite=True)
    assert read_result(saved).sources == [] and saved.stat().st_mode == mode


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_failed_write_keeps_the_old_file(results, saved, monkeypatch, fault):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[:1000])
        raise fault

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(fault):
        results["none"].save(saved, overwrite=True)
    assert saved.read_bytes() == VERSION_1.read_bytes()
    assert list(saved.parent.iterdir()) == [saved]


def test_bad_names(results, tmp_path):
    (tmp_path / "folder.h5").mkdir()
    for fname, error, match in [
        (tmp_path / "x-ave.fif", ValueError, "end in .h5"),
        (tmp_path / "missing" / "x.h5", FileNotFoundError, "no folder"),
        (tmp_path / "folder.h5", IsADirectoryError, "is a folder"),
        (None, TypeError, "must be a path"),
    ]:
        with pytest.raises(error, match=match):
            results["none"].save(fname, overwrite=True)
    with pytest.raises(FileNotFoundError, match="no file"):
        read_result(tmp_path / "x.h5")


@pytest.mark.parametrize("size", [0, 5, 100, 30_000, -1])
def test_truncated_file(saved, size):
    saved.write_bytes(saved.read_bytes()[:size])
    with pytest.raises(ValueError, match="truncated or damaged"):
        read_result(saved)


def test_a_changed_byte_never_changes_the_result(saved):
    content, sound = saved.read_bytes(), read_result(saved)._record
    n_refused = 0
    for at in np.random.default_rng(0).integers(8, len(content), 60):
        saved.write_bytes(content[:at] + bytes([content[at] ^ 16]) + content[at + 1 :])
        try:
            record = read_result(saved)._record
        except ValueError as error:
            assert "damaged" in str(error)
            n_refused += 1
        else:
            assert_same(record, sound)
    assert n_refused > 30


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("smoothed/intensity", None),
        ("smoothed/gof", np.zeros(3)),
        ("smoothed/maps/0/points", lambda old: old + 1000),
    ],
)
def test_edited_file(saved, name, values):
    with h5py.File(saved, "r+") as file:
        old = file.pop(name)[()]
        if values is not None:
            file[name] = values(old) if callable(values) else values
    with pytest.raises(ValueError, match="damaged"):
        read_result(saved)


def test_foreign_files(results, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["data"], file.attrs["format"] = np.arange(3), [1, 2]
    results["none"].residual.save(tmp_path / "x-ave.fif")
    for name in ("other.h5", "x-ave.fif"):
        with pytest.raises(ValueError, match="not a result of mne-dipsmooth"):
            read_result(tmp_path / name)


def test_newer_file(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["version"] = layout.VERSION + 1
    with pytest.raises(ValueError, match="format version 4.*Upgrade"):
        read_result(saved)
