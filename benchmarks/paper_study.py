"""The paper's simulation study: its filter and smoother, and the grid smoother.

    python -m benchmarks.paper_study [--redo grid] [--figures doc/figures]

Eight groups of 20 runs of 30 samples, in 306 MEG channels on a 5 mm BEM grid. Each
run's scores are kept in ``results/paper_study``, so only what is missing or named by
``--redo`` is computed. The tables of ``doc/paper_study.rst`` are printed.
"""

import argparse
import shutil
import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mne_dipsmooth import DipolePrior, DipoleSmoother
from mne_dipsmooth.simulation import localization_error, simulate_paper_group

from .heads import RESULTS, load_head

SFREQ = 320.0
GROUPS = range(1, 9)
NAMES = {"filter": "Filter", "particle": "Paper's smoother", "grid": "Grid smoother"}
COLOURS = {"filter": "tab:red", "particle": "black", "grid": "tab:blue"}
EARLY, FIRST_HALF, LATE = slice(0, 8), slice(0, 15), slice(15, 30)
FEWEST_RUNS = 3  # with an estimate, for a point to be drawn

# Running


@cache
def sensors_and_forward(head_name):
    head = load_head(head_name).pick("meg")
    blank = mne.EvokedArray(np.zeros((head.info["nchan"], 100)), head.info)
    return blank.resample(SFREQ).info, head.forward


@cache
def make_smoother(head_name, method):
    """Prepare a method with the paper's prior and likelihood."""
    info, forward = sensors_and_forward(head_name)
    prior = DipolePrior.from_paper(SFREQ)
    cov = mne.make_ad_hoc_cov(info)
    return DipoleSmoother(info, forward, cov, method=method, model_error=0, prior=prior)


def score(result, simulation):
    """Return the scores of one run, by sample and, for regions, by true source."""
    error = np.empty(len(result.times))
    covered = np.full(simulation.points.shape, np.nan)
    volume = covered.copy()
    for t, time in enumerate(result.times):
        active = [k for k, dip in enumerate(result.dipoles) if time in dip.times]
        found = [result.dipoles[k].pos[result.dipoles[k].times == time] for k in active]
        found = np.reshape(found, (-1, 3))
        error[t] = 1e3 * localization_error(found, simulation.positions[t])
        pairs = linear_sum_assignment(cdist(found, simulation.positions[t]))
        for estimate, true in zip(*pairs, strict=True):
            region = result.credible_region(active[estimate], time)
            covered[t, true] = region.mask[simulation.points[t, true]]
            volume[t, true] = 1e6 * region.volume
    return dict(
        error=error,
        covered=covered,
        volume=volume,
        count_right=result.n_dipoles == simulation.points.shape[1],
        warned=any(note.code == "weights_collapsed" for note in result.diagnostics),
    )


def run_once(head_name, method, seed, group, run):
    """Return the scores of ``method``; the particle method gives its filter's too."""
    rng = np.random.default_rng([seed, group, run])
    simulation = simulate_paper_group(*sensors_and_forward(head_name), group, rng=rng)
    smoother = make_smoother(head_name, method)
    result = smoother.fit(simulation.evoked, baseline=None, rng=rng)
    scores = {method: score(result, simulation)}
    if method == "particle":
        scores["filter"] = score(result.filtered, simulation)
    return scores


def collect(folder, head_name, methods, seed, n_runs):
    """Return ``scores[column][group][name]``, with runs along the first axis."""
    scores = {}
    for method in methods:
        for group in GROUPS:
            print(f"{method}, group {group}", file=sys.stderr)
            runs = []
            for run in range(n_runs):
                path = folder / method / f"{group}-{run}.npy"
                if not path.exists():
                    new = run_once(head_name, method, seed, group, run)
                    path.parent.mkdir(parents=True, exist_ok=True)
                    np.save(path, new)
                runs.append(np.load(path, allow_pickle=True).item())
            for column, names in runs[0].items():
                stacked = {x: np.array([run[column][x] for run in runs]) for x in names}
                scores.setdefault(column, {})[group] = stacked
    return {column: scores[column] for column in NAMES if column in scores}


# Statistics


def mean(values, axis=None):
    """Return the mean of the finite values, or NaN if there are none."""
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis), np.nan)


def standard_error(values):
    """Return sd / sqrt(n) over the first axis, counting finite values only."""
    values = np.ma.masked_invalid(values)
    return np.ma.filled(values.std(0, ddof=1) / np.ma.sqrt(values.count(0)), np.nan)


def pooled(column, name, groups):
    """Return one score of several groups as one flat array."""
    return np.concatenate([column[group][name].ravel() for group in groups])


def compare(scores, first, second, groups, samples=slice(None)):
    """Compare two methods on the samples where both give an estimate.

    Returns both mean errors, and the standard error of their difference over runs.
    """
    a, b = (
        np.concatenate([scores[column][group]["error"][:, samples] for group in groups])
        for column in (first, second)
    )
    both = np.isfinite(a + b)
    a, b = (mean(np.where(both, errors, np.nan), axis=1) for errors in (a, b))
    return float(mean(a)), float(mean(b)), float(standard_error(b - a))


def first_estimate(run_errors):
    """Return each run's first sample with an estimate, from 1; 31 if it has none."""
    found = np.isfinite(run_errors)
    return np.where(found.any(axis=1), found.argmax(axis=1), found.shape[1]) + 1


# Tables


def print_table(title, header, rows):
    cells = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    print(f".. table:: {title}\n")
    print(*(f"   {x}" for x in [rule, lines[0], rule, *lines[1:], rule]), sep="\n")
    print()


def each_and_all():
    return [(group, [group]) for group in GROUPS] + [("All", GROUPS)]


def format_pair(a, b, error):
    return f"{a:.1f} / {b:.1f} (±{error:.1f})"


def print_smoothing_tables(scores):
    spans = EARLY, FIRST_HALF, LATE
    print_table(
        "Error in mm: filter / paper's smoother (± standard error of the difference)",
        ["Group", "Samples 1-8", "Samples 1-15", "Samples 16-30"],
        [
            [label]
            + [
                format_pair(*compare(scores, "filter", "particle", groups, s))
                for s in spans
            ]
            for label, groups in each_and_all()
        ],
    )
    rows = []
    for group in GROUPS[4:]:
        firsts = [first_estimate(column[group]["error"]) for column in scores.values()]
        rows.append(
            [group, *(f"{x.mean():.1f} ± {standard_error(x):.1f}" for x in firsts)]
        )
    print_table(
        "First sample with an estimate (mean ± standard error)",
        ["Group", *(NAMES[column] for column in scores)],
        rows,
    )


def print_quality_tables(scores):
    def table(title, cell):
        rows = [
            [label, *(cell(column, groups) for column in scores.values())]
            for label, groups in each_and_all()
        ]
        print_table(title, ["Group", *(NAMES[column] for column in scores)], rows)

    def counts(column, groups):
        missed = np.isnan(pooled(column, "error", groups)).mean()
        return f"{pooled(column, 'count_right', groups).mean():.0%} / {missed:.0%}"

    def regions(column, groups):
        covered = mean(pooled(column, "covered", groups))
        return f"{covered:.0%} ({np.nanmedian(pooled(column, 'volume', groups)):.2f})"

    table("Samples with the right count / with no estimate", counts)
    table("Truth inside the 95% region (median volume in cm³)", regions)
    warned = pooled(scores["particle"], "warned", GROUPS)
    print(f"Runs that warn of collapse: {warned.sum()} of {warned.size}\n")


def print_grid_table(scores):
    print_table(
        "Error in mm over all samples (± standard error of the difference)",
        ["Group", "Paper's smoother / grid smoother"],
        [
            [label, format_pair(*compare(scores, "particle", "grid", groups))]
            for label, groups in each_and_all()
        ],
    )


def checks(scores):
    """Yield each claim that the study must bear out, and whether it does."""
    for group in 1, 2:
        a, b, _ = compare(scores, "filter", "particle", [group], EARLY)
        claim = f"Group {group}, samples 1-8: smoother / filter = {b / a:.2f}"
        yield f"{claim}, at most 0.8", b <= 0.8 * a
    if "grid" not in scores:
        return
    a, b, _ = compare(scores, "particle", "grid", GROUPS)
    yield (
        f"All groups: grid / paper's smoother = {b / a:.2f}, at most 0.5",
        b <= 0.5 * a,
    )
    a, b = (
        pooled(scores[x], "count_right", GROUPS).mean() for x in ("particle", "grid")
    )
    yield f"Right count: grid {b:.1%}, at least the paper's smoother's {a:.1%}", b >= a
    pairs = {group: compare(scores, "particle", "grid", [group]) for group in GROUPS}
    worse = [group for group, (a, b, se) in pairs.items() if b - a > max(1, 2 * se)]
    claim = "Groups where the grid is worse by over 1 mm and two standard errors"
    yield f"{claim}: {worse or 'none'}", not worse


# Figures


def draw_figure(scores, groups, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.6), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True)
    for group, ax in zip(groups, axes.flat, strict=True):
        for k, (name, column) in enumerate(scores.items()):
            errors = column[group]["error"]
            shown = np.isfinite(errors).sum(axis=0) >= FEWEST_RUNS
            ax.errorbar(
                np.arange(1, 31) + 0.15 * (k - 1),
                np.where(shown, mean(errors, axis=0), np.nan),
                standard_error(errors),
                color=COLOURS[name],
                label=NAMES[name],
                marker=".",
                markersize=3,
                linewidth=1.2,
                elinewidth=0.6,
            )
        sources = "two {} sources" if group in (3, 4, 7, 8) else "one {} source"
        sources = sources.format("fixed" if group % 2 else "moving")
        strength = "bell-shaped" if group > 4 else "constant"
        ax.set_title(f"Group {group}: {sources}, {strength}", fontsize=10)
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    figure.supxlabel("Sample", fontsize=10)
    figure.supylabel("Localisation error (mm)", fontsize=10)
    labelled = axes[0, 0].get_legend_handles_labels()
    figure.legend(*labelled, loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--head", choices=["sample", "demo"], default="sample")
    parser.add_argument("--runs", type=int, default=20, help="in each group")
    parser.add_argument("--seed", type=int, default=0, help="0 is kept for reporting")
    parser.add_argument("--redo", choices=["particle", "grid"], action="append")
    parser.add_argument(
        "--no-grid", action="store_true", help="the paper's methods only"
    )
    parser.add_argument("--figures", type=Path, help="folder for the two figures")
    args = parser.parse_args()
    if args.runs < FEWEST_RUNS:
        parser.error(f"--runs must be at least {FEWEST_RUNS}")
    mne.set_log_level("error")
    folder = RESULTS / "paper_study" / f"{args.head}-seed{args.seed}"
    for method in args.redo or []:
        shutil.rmtree(folder / method, ignore_errors=True)
    methods = ["particle"] if args.no_grid else ["particle", "grid"]
    scores = collect(folder, args.head, methods, args.seed, args.runs)
    print_smoothing_tables(scores)
    if "grid" in scores:
        print_grid_table(scores)
    print_quality_tables(scores)
    for name, groups in ("constant", GROUPS[:4]), ("bell", GROUPS[4:]):
        draw_figure(
            scores, groups, (args.figures or folder) / f"paper_study_{name}.png"
        )
    verdicts = list(checks(scores))
    for claim, holds in verdicts:
        print("PASS" if holds else "FAIL", claim)
    return int(not all(holds for _, holds in verdicts))


if __name__ == "__main__":
    sys.exit(main())
