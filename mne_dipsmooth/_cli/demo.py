"""``mne-dipsmooth demo``: localise a simulated spike, with no download."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._report.build import write_page
from .._report.content.findings import list_findings
from .._report.preparation import Preparation
from .._smoother import smooth_dipoles
from .._sources.queries.table import describe_onset
from .._viz.brain.foci import Focus
from ..datasets import TrueSource, make_demo_head, simulate_spike
from .console import say
from .output import check_folder
from .warm_up import prepare_template

_SEED = 0
# Not the names that the other commands use: the demo replaces its files unasked.
_PICTURE, _REPORT = "demo-maps.png", "demo-report.html"
_SIMULATED = "The data are simulated: this is no person's recording."


def run(args: Namespace) -> None:
    """Simulate a spreading spike, smooth it, and compare with the truth."""
    check_folder(args.out, overwrite=True)
    say(_SIMULATED)
    prepare_template()
    head = make_demo_head(spacing=0.007)
    evoked, truth = simulate_spike(head, rng=_SEED)
    say("The spike spreads through the left temporal lobe, seen by MEG and EEG.")
    result = smooth_dipoles(evoked, head.forward, head.cov, tmin=-0.072, rng=_SEED)
    say("\n".join(["", *_compare(list_findings(result)[0].foci, truth), ""]))
    args.out.mkdir(parents=True, exist_ok=True)
    mri: dict[str, Any] = {"subject": head.subject, "subjects_dir": head.subjects_dir}
    dipoles = [_as_dipole(source, result.times) for source in truth]
    figure = result.plot_maps(dipoles=dipoles, show=False, **mri)
    figure.legends[0].get_texts()[-1].set_text("True source (simulated data)")
    figure.savefig(args.out / _PICTURE, dpi=150)
    write_page(
        result,
        args.out / _REPORT,
        Preparation(),
        title="Demo on simulated data",
        note=_SIMULATED,
        pdf=True,
        overwrite=True,
        **mri,
    )
    say(f"Maps on the brain: {args.out / _PICTURE}")
    say(f"Report: {args.out / _REPORT}")


def _compare(found: Sequence[Focus], truth: Sequence[TrueSource]) -> list[str]:
    """Pair found with true sources, one to one, and list what is left of either."""
    positions = np.reshape([x.source.peak_position for x in found], (-1, 3))
    distances = cdist([source.position for source in truth], positions)
    pairs = dict(zip(*linear_sum_assignment(distances), strict=True))
    lines = [f"{'':16} {'x, y, z (head, mm)':>18} {'error':>8} {'peak':>7}   onset"]
    for k, true in enumerate(truth):
        onset = f"{1e3 * true.onset:.0f} ms"
        lines.append(_line("True", true.position, "", true.peak_time, onset))
        if k in pairs:
            error = f"{1e3 * distances[k, pairs[k]]:.1f} mm"
            lines.append(_found_line(found[pairs[k]], error))
        else:
            lines.append("  not found")
    extra = (x for k, x in enumerate(found) if k not in pairs.values())
    return lines + [_found_line(x, "spurious") for x in extra]


def _found_line(focus: Focus, error: str) -> str:
    x, name = focus.source, f"  found source {focus.name}"
    return _line(name, x.peak_position, error, x.peak_time, describe_onset(x))


def _line(name: str, position: np.ndarray, error: str, peak: float, onset: str) -> str:
    place = "".join(f"{round(1e3 * value):6d}" for value in position)
    return f"{name:16} {place} {error:>8} {round(1e3 * peak):4d} ms   {onset}"


def _as_dipole(source: TrueSource, times: np.ndarray) -> mne.Dipole:
    positions, orientations = (
        np.tile(x, (len(times), 1)) for x in (source.position, source.orientation)
    )
    return mne.Dipole(
        times, positions, source.time_course(times), orientations, np.zeros(len(times))
    )
