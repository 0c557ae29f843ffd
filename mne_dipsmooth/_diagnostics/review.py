"""From a posterior to a record with its doubts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.head import Head
from .._inputs.problem import Prepared
from .._inputs.samples.recording import Recording
from .._model.posterior import Posterior
from .._sources.build import make_record
from .._sources.phases import phase_diagnostics
from .._sources.record import Record
from .alternatives import find_alternatives, pair_diagnostic
from .assumed import judge_assumed
from .doubts import diagnose


def reviewed_record(
    head: Head,
    recording: Recording,
    prepared: Prepared,
    posterior: Posterior,
    settings: dict[str, Any],
    mark: float | None,
    rng: np.random.Generator,
    flag_artefacts: Callable[[Record], Record],
) -> Record:
    """Describe and doubt a posterior, and for the particle method its filter's too."""

    def review(part: Posterior) -> Record:
        record, fit, tracks = make_record(
            head, recording, prepared, settings, mark, rng, part
        )
        listed = dict(zip(tracks, record.sources, strict=True))
        pairs = () if fit is None else tuple(find_alternatives(fit, listed))
        record = flag_artefacts(replace(record, alternatives=pairs))
        diagnostics = (
            *diagnose(head, recording, prepared, part, record),
            *phase_diagnostics(record.later_sources, len(record.sources)),
            *map(pair_diagnostic, pairs),
            *judge_assumed(record, [part.tracks[k].assumed for k in tracks]),
            *record.diagnostics,
        )
        return replace(record, diagnostics=diagnostics)

    if (run := posterior.particles) is None:
        return review(posterior)
    return replace(
        review(posterior),
        filtered=review(run.filtered),
        n_incompatible=int(run.n_incompatible),
        weighting=run.weighting,
        effective_sample_size=run.effective_sample_size,
    )
