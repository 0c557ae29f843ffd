"""Find the kinds of discharge in a recording that has no marks.

The scan proposes seeds, each seed grows into a kind as a mark does, and the kinds that
are no artefact are matched to the whole recording.
"""

from collections import Counter
from collections.abc import Iterator
from logging import WARNING

import mne
import numpy as np
from mne.utils import logger, verbose

from .._heads.forward.template import make_template_forward
from .._inputs.channels import rows_of
from .._inputs.head import prepare_head
from .._inputs.montage import read_montage
from .._marks.marks import Mark, Marks, bad_spans_of
from .._marks.review import CANDIDATE
from .._marks.sheet import MAX_MARKS
from .._recordings.filters import design_filters
from .._recordings.stream import Stream
from .._recordings.timeline import timeline_of
from .._screening.screen import Screen, screen_channels
from .._utils.checks import Verbose
from .._utils.diagnostic import announce
from .._utils.docs import fill_doc
from .._utils.messages import name_some
from .._utils.threads import one_blas_thread
from .background import Background, Block
from .constants import DETECTION
from .judge import Candidate, Judge
from .kinds import Kind, grow, match_all, nearest
from .scan import Event, Scanner
from .search import as_annotations, within_limit
from .templates import Template, merit


@fill_doc
@verbose
def detect_spikes(raw: mne.io.BaseRaw, *, verbose: Verbose = None) -> mne.Annotations:
    """Find sharp, dipolar waves that recur with one field and one shape.

    They are sorted into at most five kinds. These are *candidates* until a person has
    reviewed them, as waves that were picked by their field give a source whatever they
    are. Finding none does not show that there are no spikes. The same recording always
    gives the same result. See :doc:`/detection`.

    Parameters
    ----------
    raw : instance of mne.io.Raw
        EEG, MEG or both. It is read in pieces, and not modified. Bad channels and BAD
        spans are left out. Electrodes need positions or standard names, as for
        :func:`make_template_forward`.
    {verbose}

    Returns
    -------
    annotations : instance of mne.Annotations
        One at each peak, for :func:`make_spike_epochs` or ``raw.set_annotations``. The
        descriptions are ``"kind 1/candidate"`` and so on, the one with the most clear
        waves first. ``extras`` holds each one's ``time`` (s from the first sample),
        ``origin`` ("candidate") and ``score``, in standard deviations of the
        background.

    See Also
    --------
    find_spikes : The search from a few marks.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an mne.io.Raw, got {type(raw).__name__}.")
    return as_annotations(raw, detect(raw, Marks([], bad_spans_of(raw))))


def detect(
    raw: mne.io.BaseRaw,
    unmarked: Marks,
    notch: float = 0.0,
    fwd: mne.Forward | None = None,
) -> Marks:
    """Add the candidates to marks that hold only spans to avoid."""
    with one_blas_thread():
        background, scanner = _prepare(raw, unmarked.bad_spans, notch, fwd)
        pieces = background.pieces("Scanning")
        events = _pool([event for piece in pieces for event in scanner.scan(piece)])
        sample = background.sample(x.sample for x in events)
        judge = Judge(raw, background, scanner, sample)
        kinds = _distinct([y for x in _grown(sample, events) if (y := judge(x))])
        chosen = [x.template for x in kinds if not x.artefact]
        found = _match(background, chosen[: DETECTION.max_templates]) if chosen else []
    shown, warnings = found[: DETECTION.max_kinds], list(unmarked.warnings)
    spikes = [
        Mark(time, 0.0, f"kind {k}", f"{time:.3f} s", CANDIDATE, score)
        for k, own in enumerate(shown, 1)
        for time, score in own[["sample", "score"]].tolist()
    ]
    spikes, too_many = within_limit(spikes, MAX_MARKS)
    text = (
        "A scan of the whole recording for sharp, dipolar waves that recur found "
        f"{len(spikes)} candidates, of {len(shown)} kind{'s' * (len(shown) != 1)}."
    )
    if aside := [x.describe([y.time for y in spikes]) for x in kinds if x.artefact]:
        text += f" Set aside: {name_some(aside, 8)}."
    if len(found) > len(shown):
        warnings.append(
            f"More kinds were found than the {len(shown)} that are kept. To find "
            "another, mark a few of its discharges and search for more."
        )
    if spikes:
        logger.info(text)
    else:
        warnings.append(
            f"{text} That does not show that there are no spikes: faint ones, and "
            f"those that occur under {DETECTION.min_count} times, are missed. Read "
            "the recording, and mark any that you see."
        )
    spikes.sort(key=lambda mark: mark.time)
    return Marks(spikes, unmarked.bad_spans, warnings + too_many, search=text)


def _prepare(
    raw: mne.io.BaseRaw, bad_spans: np.ndarray, notch: float, fwd: mne.Forward | None
) -> tuple[Background, Scanner]:
    """Stream along the directions of a leadfield; a coarse sphere's will do."""
    if fwd is None:
        quiet = max(logger.level, WARNING)  # it is not the head that the user gets
        fwd = make_template_forward(
            raw.info, head="sphere", spacing=DETECTION.spacing, verbose=quiet
        )
    montage = read_montage(raw.info, fwd)
    # Faulty channels are left out: beside a loud one, every spike would seem faint.
    filters = design_filters(raw.info["sfreq"], 1.0, None, notch)
    times = np.linspace(0, raw.duration, DETECTION.n_screened + 2)[1:-1]
    gaps = times[:, None, None] - bad_spans
    is_clean = np.all((gaps[..., 0] < -1) | (gaps[..., 1] > 1), axis=1)
    read = (filters.read_around(timeline_of(raw), x, 1.0) for x in times[is_clean])
    pieces = [np.nan_to_num(montage.convert(x)) for x in read]
    info, faults = screen_channels(montage.info, Screen(fwd, None), pieces, len(pieces))
    announce(faults)
    head = prepare_head(info, fwd, mne.make_ad_hoc_cov(info, verbose=False))
    rows = rows_of(head.info.ch_names, montage.info.ch_names)
    channels = montage.convert(np.eye(len(raw.ch_names)))[rows]
    stream = Stream(raw, notch, head.basis.T @ head.whitener @ channels)
    background = Background(stream, bad_spans)
    return background, Scanner(head, background)


def _pool(events: list[Event]) -> list[Event]:
    """Keep the best events, with room for each field: a rare kind may be the focus."""
    seen, pool = Counter[int](), []
    for event in sorted(events, key=lambda x: -x.odds):
        pool.append((seen[event.place] // DETECTION.n_best, event))
        seen[event.place] += 1
    pool.sort(key=lambda x: x[0])
    return sorted((x for _, x in pool[: DETECTION.pool]), key=lambda x: -x.odds)


def _grown(sample: Block, events: list[Event]) -> Iterator[Kind]:
    """Grow the best events whose fields recur, but for those that a kind has taken."""
    if len(events) < DETECTION.min_count:
        return
    peaks, odds, fields, _ = map(np.array, zip(*events, strict=True))
    alike = np.where(fields @ fields.T > DETECTION.same_field, odds, -np.inf)
    support = np.minimum(odds, np.sort(alike)[:, -DETECTION.min_count])
    is_open = np.ones(len(events), bool)
    seeds = (k for k in np.lexsort((-odds, -support)) if is_open[k])
    for _, k in zip(range(DETECTION.n_seeds), seeds, strict=False):
        if kind := grow(sample, peaks[k]):
            gaps = np.abs(nearest(kind.real(), peaks)["sample"] - peaks)
            is_open &= (gaps > DETECTION.phase * sample.rate) | (alike[k] == -np.inf)
            yield kind


def _distinct(kinds: list[Candidate]) -> list[Candidate]:
    """Keep the best of the kinds that are the same waves, or their phases."""
    kept: list[Candidate] = []
    for kind in sorted(kinds, key=lambda x: -merit(x.matches)):
        if not any(kind.follows(x) for x in kept):
            kept.append(kind)
    return kept


def _match(background: Background, templates: list[Template]) -> list[np.ndarray]:
    """Return each kind's matches, the best kind first, with their peaks in s."""
    matches = match_all(background, templates, DETECTION.candidate_decoys)
    matches = matches[background.usable(matches["sample"])]
    matches["sample"] /= background.rate
    found = (matches[matches["kind"] == k] for k in range(len(templates)))
    kept = [x for x in found if len(x) >= DETECTION.min_count]
    return sorted(kept, key=lambda x: -merit(x, DETECTION.sure))
