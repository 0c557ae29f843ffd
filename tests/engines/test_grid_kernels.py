"""Each kernel of the grid smoother against a plain twin, and how they compile."""

import re
import subprocess
import sys
from dataclasses import replace

import numba
import numpy as np
import plain_grid as plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from mne_dipsmooth._engines.grid import emission, hmm, lanes, pairs
from mne_dipsmooth._engines.grid.conditional import SlotSolver
from mne_dipsmooth._engines.grid.lanes import load, store
from mne_dipsmooth._engines.grid.model import LEVEL, NODE, empty_paths, slot_prior
from mne_dipsmooth._engines.grid.nodes import gather_cells, make_nodes
from mne_dipsmooth._model.constants import DEFAULTS
from mne_dipsmooth._model.likelihood import Likelihood
from mne_dipsmooth._model.walk import unsorted_walk, walk_matrix
from mne_dipsmooth._utils import jit


def _solver(problem, prior=None):
    cells = gather_cells(problem)
    nodes = make_nodes(problem, cells, np.zeros(len(cells.weights), bool))
    return SlotSolver(problem, nodes, prior or slot_prior(problem))


def _every_operation(x, y, out):
    for row in range(len(x)):
        a, b = load(x, row), load(y, row)
        store(out[0], row, (a + b) * 2 - a / b)
        store(out[1], row, 1 / b + (3 - a) * lanes.splat(0.5))
        store(out[2], row, lanes.maximum(a, b))
        store(out[3], row, lanes.flush(a, 0.25))
        store(out[4], row, lanes.total(a))
        store(out[5], row, lanes.largest(a))


def _exp_and_log(x, y, out):
    for row in range(len(x)):
        store(out[0], row, lanes.exp2(load(x, row)))
        store(out[1], row, lanes.log2(load(y, row)))


def test_lanes_match_numpy():
    x, y = np.random.default_rng(0).standard_normal((2, 50, 8), np.float32)
    ours, theirs = np.empty((2, 6, 50, 8), np.float32)
    numba.njit(_every_operation)(x, y, ours)
    _every_operation(x, y, theirs)
    assert_allclose(ours, theirs, rtol=1e-5, atol=2e-6)


def test_exp_and_log_over_their_whole_range():
    x = np.linspace(-125, 125, 80_000, dtype=np.float32).reshape(-1, 8)
    y, out = np.exp2(x), np.empty((2, *x.shape), np.float32)
    numba.njit(_exp_and_log)(x, y, out)
    assert_allclose(out[0], np.exp2(x.astype(float)), rtol=4e-7)
    assert_allclose(out[1], np.log2(y.astype(float)), rtol=2e-7, atol=2e-7)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_normalised_gains(rank):
    rng = np.random.default_rng(rank)
    gain = rng.standard_normal((9, 3, rank)) @ rng.standard_normal((9, rank, 21))
    gain /= np.linalg.norm(gain, axis=(1, 2), keepdims=True)
    ours, gram = emission.normalise_gains(gain.astype(np.float32), 0.05)
    ours, theirs = ours.transpose(1, 0, 2), plain.evened(gain, 0.05)
    assert_allclose(ours.mT @ ours, theirs.mT @ theirs, atol=1e-6)
    assert_allclose(gram.T, (ours @ ours.mT)[:, *np.triu_indices(3)], atol=1e-6)


@pytest.mark.parametrize("tempered", [False, True])
def test_emissions_given_other_dipoles(tempered):
    problem = plain.tiny_problem(11, 5, 4, n_directions=14)
    problem = plain.with_dipoles(problem, [0] * 5, [-1, 5, 5, 9, 9])
    if tempered:
        likelihood = Likelihood(6.0, 0.1, np.linspace(0, 200, 5), np.arange(1.0, 6))
        likelihood = replace(likelihood, min_pooled_variance=np.linspace(30, 0, 5))
        problem = replace(problem, likelihood=likelihood)
    paths = empty_paths(4, 5)
    paths[[0, 2, 3], :, NODE] = [-1, -1, 0, 0, 1], [-1, 5, -1, 4, 4], [-1, -1, 9, 9, -1]
    paths[..., LEVEL] = np.random.default_rng(0).integers(6, size=(4, 5))
    solver = _solver(problem)
    solved = solver.condition_on(paths, 1)

    gain, levels = plain.evened(problem.gain), solver.prior.levels
    added = levels[:, None, None] ** 2 * (gain.mT @ gain)[:, None]
    variance = problem.likelihood.variance
    powers, log_others = variance / problem.likelihood.pooled_variance, 0.0
    assert (powers < 1).all() == tempered
    for t, others in enumerate(paths.swapaxes(0, 1)):
        others = others[others[:, NODE] >= 0]
        data = problem.data[[t]] / np.sqrt(variance[t])
        noise = np.eye(14) + added[others[:, NODE], others[:, LEVEL]].sum(0)
        without = plain.log_gaussian(data, noise)[0]
        logs = powers[t] * (plain.log_gaussian(data, noise + added)[0] - without)
        distances = cdist(problem.positions, problem.positions[others[:, NODE]])
        logs[(distances < DEFAULTS.separation).any(1)] = -np.inf
        ours = solved.likelihood[t] * np.exp(solved.log_scales[t])
        assert_allclose(ours, np.exp(logs), rtol=1e-3)
        log_others += powers[t] * (without + (data**2).sum() / 2)
    assert_allclose(solved.log_others, log_others, rtol=1e-4)


def test_forward_and_marginals():
    problem = plain.with_dipoles(plain.tiny_problem(7, 7), [-1, 1, 2, 3, -1, 6, 6])
    model = plain.Model(problem)
    solved = _solver(problem).condition_on(empty_paths(1, 7), 0)
    filtered, smoothed = model.forward_backward()
    assert_allclose(solved.rest, filtered[:, 0], atol=1e-5)
    assert_allclose(solved.alpha.reshape(7, -1), filtered[:, 1:], atol=1e-5)
    assert_allclose(solved.maps, smoothed @ model.is_at, atol=1e-5)
    likelihood = model.likelihood(1)
    predicted = np.vstack([model.first, filtered[:-1] @ model.transition])
    evidence = np.log((predicted * likelihood).sum(1) / likelihood[:, 0]).sum()
    assert_allclose(solved.log_evidence, evidence, rtol=1e-5)


@pytest.mark.parametrize("negligible", [1e-6, 1e-3, 1e-2])
def test_dropped_nodes_hold_no_more_than_the_bound(negligible):
    path = [-1, -1, 3, 3, 4, 5, 5, 5, -1, -1]
    problem = plain.tiny_problem(60, 10, n_directions=20)
    problem = plain.with_dipoles(problem, path, size=9)
    prior = slot_prior(problem)
    solvers = [
        _solver(problem, prior._replace(negligible=x)) for x in (0.0, negligible)
    ]
    exact, quick = (x.condition_on(empty_paths(1, 10), 0) for x in solvers)
    dropped = [(x.alpha.sum((1, 3)) == 0).sum() for x in (exact, quick)]
    assert dropped[1] > dropped[0] + 20
    lost = 1 - quick.rest - quick.alpha.sum((1, 2, 3), dtype=float)
    assert lost.max() <= negligible + 5e-7
    assert_allclose(quick.maps, exact.maps, atol=negligible + 1e-6)


def test_a_pass_that_redoes_some_steps_equals_a_fresh_one():
    problem = plain.tiny_problem(30, 8, 2, n_directions=12)
    problem = plain.with_dipoles(problem, [2] * 8)
    reused = _solver(problem)
    for steps in (slice(5, 7), slice(2, 3), slice(6, 8), slice(0, 1), slice(4, 5)):
        paths = empty_paths(2, 8)
        paths[1, steps, :2] = 2, 5
        solved, fresh = (x.condition_on(paths, 0) for x in (reused, _solver(problem)))
        assert_array_equal(solved.maps, fresh.maps)
        assert solved.log_evidence == fresh.log_evidence
        assert solved.log_others == fresh.log_others


def test_reused_passes_and_products_equal_fresh_ones(monkeypatch):
    monkeypatch.setattr("mne_dipsmooth._engines.grid.conditional._KEPT_PRODUCTS", 3)
    problem = plain.tiny_problem(30, 6, 3, n_directions=12)
    problem = plain.with_dipoles(problem, [2] * 6, [-1, -1, 20, 21, 22, -1])
    reused, paths, rng = _solver(problem), empty_paths(3, 6), np.random.default_rng(0)
    n_reused, last = 0, None
    for slot in rng.integers(3, size=80):
        solved, fresh = (
            x.condition_on(paths, slot) for x in (reused, _solver(problem))
        )
        n_reused += solved is last
        last = solved
        assert_allclose(solved.maps, fresh.maps, atol=1e-4)
        assert_allclose(solved.log_others, fresh.log_others, atol=1e-3)
        paths[slot] = solved.draw(rng)
    assert 10 < n_reused < 70


@pytest.mark.parametrize("sd", [0.0, 0.001, 0.005, 0.03])
def test_walk(sd):
    rng = np.random.default_rng(0)
    positions, weights = rng.uniform(0, 0.03, (150, 3)), rng.uniform(0.1, 1, 150)
    weights[::9] = 0
    allowed, spread = weights > 0, rng.uniform(0, 4e-5, 150)
    ours = walk_matrix(positions, weights, sd, 0.005).toarray()
    assert_allclose(ours.sum(1), 1)
    theirs = plain.walk(positions[allowed], weights[allowed], sd, 0.005)
    assert_allclose(ours[allowed][:, allowed], theirs, atol=1e-12)

    weights += 0.1
    ours = unsorted_walk(positions, weights, sd, 0.005, spread=spread, origins=allowed)
    theirs = plain.walk(positions, weights, sd, 0.005, spread)
    theirs[~allowed] = np.eye(150)[~allowed]
    assert_allclose(ours.toarray(), theirs, atol=1e-12)


@pytest.mark.parametrize("sd", [0.0005, 0.0013, 0.003, 0.005, 0.008])
def test_walk_keeps_its_variance_on_any_grid(sd):
    """A Gaussian cut off at 2.5 standard deviations keeps 80% of its variance."""
    positions = 0.005 * (np.indices((11, 11, 11)).reshape(3, -1).T - 5)
    steps = walk_matrix(positions, np.ones(1331), sd, 0.005)[[665]]
    assert_allclose(steps @ positions, 0, atol=1e-12)
    assert_allclose(steps @ positions**2 / sd**2, 0.8, atol=0.15)


def test_added_fit_of_a_second_dipole():
    rng = np.random.default_rng(0)
    unit = np.linalg.qr(rng.standard_normal((6, 12, 3)))[0].mT.astype(np.float32)
    data, flat = rng.standard_normal((12, 4), np.float32), unit.reshape(18, 12)
    expected = np.zeros((6, 6))
    for i, j in zip(*np.triu_indices(6, 1), strict=True):
        both = np.linalg.qr(np.r_[unit[i], unit[j]].T)[0]
        expected[i, j] = ((both.T @ data) ** 2).sum() - ((unit[i] @ data) ** 2).sum()
    assert_allclose(pairs._added_fit(flat @ flat.T, unit @ data), expected, rtol=1e-4)


@pytest.mark.parametrize("truth", [[3, 6], [5]])
def test_best_pairs_splits_two_sources_and_joins_one(truth):
    problem = plain.tiny_problem(10, 6, 2, n_directions=30)
    problem = plain.with_dipoles(problem, *([x] * 6 for x in truth), size=20)
    # Halved noise cannot earn a second dipole by chance.
    problem = replace(problem, data=problem.data / 2)
    for start in ([4], [4, 6]):
        assert pairs.best_pairs(problem, np.array(start)) == [(0, truth)]


@pytest.mark.parametrize(
    "kernel",
    [emission._log2_ratios, emission._exponentiate, emission._condition, hmm.forward],
    ids=lambda kernel: kernel.__name__,
)
def test_hot_kernels_use_vector_instructions(kernel):
    """Cached code cannot be inspected, so a copy is compiled."""
    solver = _solver(plain.tiny_problem(3, 2))
    a, b = np.ones((6, 3), "f4"), np.ones((3, 3), "f4")
    levels, on = solver.prior.levels, np.ones((3, 8), "f4")
    others, cross = np.zeros((1, 3), "i4"), np.ones((1, 3, 9), "f4")
    solved = solver.condition_on(empty_paths(1, 2), 0)
    filled = solved.alpha, solved.rest, solved._norms
    arguments = {
        "_log2_ratios": (a, b, levels, 1.0, on),
        "_exponentiate": (on,),
        "_condition": (a, b, cross, others, levels, cross[0].copy()),
        "forward": (solved.likelihood, solved.log_scales, *solved._chain, *filled, 0),
    }[kernel.__name__]
    options = {k: v for k, v in kernel.targetoptions.items() if k != "nopython"}
    copy = numba.njit(**options)(kernel.py_func)
    copy(*arguments)
    code = copy.inspect_llvm(copy.signatures[0])
    assert re.search(r"= f(mul|add|sub) [a-z ]*<(vscale x )?\d+ x float>", code)


def _double(x):
    return 2 * x


def test_kernels_run_where_nothing_can_be_cached(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(_double)
    assert_array_equal(jit.kernel(_double)(np.arange(3)), [0, 2, 4])


def test_compilation_is_announced_once_and_a_cache_hit_never(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    for expected in (["compiling"], []):
        said = []
        with jit.announcing_compilation(lambda said=said: said.append("compiling")):
            kernel = jit.kernel(_double)
            assert (kernel(1), kernel(1.5)) == (2, 3)
        assert said == expected


def test_import_is_light():
    code = "import sys, mne_dipsmooth; print({'numba', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"
