"""The time and the memory that extents take."""

from time import perf_counter
from unittest.mock import patch

from mne_dipsmooth import DipoleSmoother, _pipeline

from ..measure import peak_megabytes
from ..realistic.cases import TMIN
from .simulate import load_head, simulate


def time_modality(modality, n_runs=12):
    """Time a head, and the steps that extents add to a fit, after a run to compile."""
    head, spent, n_sources = load_head().pick(modality), [], 0
    start = perf_counter()
    prepared = DipoleSmoother(head.info, head.forward, head.cov, extent=True)
    to_prepare = perf_counter() - start
    evokeds = [simulate(modality, "one", 20, 3000 + k)[0] for k in range(n_runs)]
    prepared.fit(evokeds[0], tmin=TMIN, rng=0)

    def timed(name):
        function = getattr(_pipeline, name)

        def call(*arguments):
            start = perf_counter()
            value = function(*arguments)
            spent.append(perf_counter() - start)
            return value

        return patch.object(_pipeline, name, call)

    start = perf_counter()
    with timed("merge_patches"), timed("add_extents"):
        for evoked in evokeds:
            n_sources += len(prepared.fit(evoked, tmin=TMIN, rng=0).sources)
    return {
        "prepare the head (s)": to_prepare,
        "whole fit (s a source)": (perf_counter() - start) / n_sources,
        "extent alone (s a source)": sum(spent) / n_sources,
        "peak memory (MB)": peak_megabytes(),
    }
