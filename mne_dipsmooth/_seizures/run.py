"""The way in: from a recording and its marked onsets to a result for each seizure."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose

from .._marks.marks import Marks, MarksLike, read_marks
from .._model.head_error import typical_model_error, typical_position_error
from .._pipeline import versions
from .._recordings.timeline import timeline_of
from .._result import SmoothedDipoles
from .._screening.screen import KeepChannels
from .._utils.checks import Verbose, check_positive
from .._utils.diagnostic import Diagnostic, announce
from .._utils.docs import fill_doc
from .._utils.messages import option
from .._utils.mne_objects import sensor_types
from .._utils.seeds import Rng, seeded
from .._utils.threads import one_blas_thread
from .constants import DEFAULTS
from .inference.seizure import Analysis
from .inference.spectra import make_spectra
from .preparation import highpassed, make_fields, prepare
from .record import make_record
from .spans import SEIZURES, Span, choose_spans, first_marks

_LONGEST, _SHORTEST_PIECE = 120.0, 0.5  # s
_MAX_SEIZURES = 100


@fill_doc
@verbose
def smooth_seizures(
    raw: mne.io.BaseRaw | mne.BaseEpochs,
    fwd: mne.Forward,
    onsets: MarksLike = None,
    *,
    baseline: Span | None = None,
    duration: float = 20.0,
    rng: Rng = None,
    verbose: Verbose = None,
) -> list[SmoothedDipoles]:
    """Find where and when each marked seizure starts, and where it spreads.

    See :doc:`/seizures` for the method and its limits.

    Parameters
    ----------
    raw : instance of mne.io.Raw | instance of mne.Epochs
        EEG, MEG or both; it need not be loaded or filtered. Each epoch is taken as a
        piece of a running seizure, which has a place but no onset.
    fwd : instance of mne.Forward
        The forward solution.
    onsets : array-like | instance of mne.Annotations | path-like | None
        The marked onsets, which may be some seconds early or late: times in s from the
        first sample, annotations, or a file of marks. None takes the recording's
        annotations. Among several labels, those such as "seizure" and "onset" count.
    baseline : tuple of float | None
        The span of background, in s from each mark. None takes up to 50 s before the
        analysed span, or else the quietest stretches elsewhere.
    duration : float
        How long after each mark to follow the seizure, from 3 to 120 s. Up to 10 s
        before the mark are analysed too.
    {rng, verbose}

    Returns
    -------
    results : list of SmoothedDipoles
        One for each seizure in order of time, with times that count from its mark.
        Source 0 is the earliest, and the others are its spread. There is no source if
        no rhythm is found, or if the onset is generalised or diffuse: the diagnostics
        ``no_rhythm`` and ``widespread_field`` tell which.
    """
    smoother = SeizureSmoother(fwd, rng)
    if not isinstance(raw, mne.BaseEpochs):
        marks = read_marks(raw, onsets, wanted=SEIZURES)
        return smoother.of_marks(raw, marks, baseline, duration)
    if onsets is not None or baseline is not None:
        raise ValueError(
            "Epochs are pieces of a running seizure, so they have no onsets and no "
            "baseline. To find an onset, pass the continuous recording."
        )
    return smoother.of_pieces(raw)


@dataclass(frozen=True)
class SeizureSmoother:
    """A head and the options. Each seizure is analysed alone."""

    fwd: mne.Forward
    rng: Rng = None
    keep_channels: KeepChannels = ()
    model_error: float | str = "auto"
    shift: float | str = "auto"  # the position error

    def of_marks(
        self,
        raw: mne.io.BaseRaw,
        marks: Marks,
        baseline: Span | None,
        duration: float,
        gains: np.ndarray | float = 1.0,
    ) -> list[SmoothedDipoles]:
        """Read and smooth each seizure. ``gains`` take the channels to SI units."""
        _check_spans(baseline, duration)
        timeline, sfreq, results = timeline_of(raw), raw.info["sfreq"], []
        types = sensor_types(raw.info)
        types[np.isin(raw.ch_names, raw.info["bads"])] = ""

        def read(span: Span) -> np.ndarray:
            start, stop = (round(x * sfreq) for x in span)
            return timeline.read(None, start, stop) * np.reshape(gains, (-1, 1))

        def power(span: Span) -> float:
            data = highpassed(read(span)[types == max(types)], sfreq)
            return float(np.mean((data - data.mean(0)) ** 2))

        onsets = first_marks(marks, duration)
        _check_count(len(onsets))
        if n_merged := len(marks.spikes) - len(onsets):
            logger.info(f"{n_merged} mark(s) within a seizure count as part of it")
        plans = [
            choose_spans(x, marks, timeline, baseline, duration, power) for x in onsets
        ]
        for mark, (window, quiet, notes) in zip(onsets, plans, strict=True):
            logger.info(f"Following the seizure at {mark.time:.1f} s")
            tmin = (round(window[0] * sfreq) - round(mark.time * sfreq)) / sfreq
            ends = [x - mark.time for span in quiet for x in span]
            extent = (min(ends), max(ends)) if ends else None
            settings = {"marked_at": mark.time, "baseline": extent}
            notes += [Diagnostic("marks", text) for text in marks.warnings]
            stretches = [read(span) for span in (window, *quiet)]
            results.append(self._smooth(raw.info, stretches, tmin, settings, notes))
        return results

    def of_pieces(self, epochs: mne.BaseEpochs) -> list[SmoothedDipoles]:
        """Smooth each epoch as a piece of a running seizure."""
        length = len(epochs.times) / epochs.info["sfreq"]
        if not _SHORTEST_PIECE <= length <= _LONGEST:
            raise ValueError(
                f"A piece of a seizure must last from {_SHORTEST_PIECE:g} to "
                f"{_LONGEST:g} s, but the epochs last {length:.3g} s."
            )
        _check_count(len(epochs.events))
        pieces = epochs.get_data(np.arange(epochs.info["nchan"]))
        settings = {"marked_at": None, "baseline": None}
        return [
            self._smooth(epochs.info, [x], epochs.tmin, settings, []) for x in pieces
        ]

    def _smooth(
        self,
        info: mne.Info,
        stretches: list[np.ndarray],
        tmin: float,
        settings: dict[str, Any],
        notes: list[Diagnostic],
    ) -> SmoothedDipoles:
        """Analyse the first of ``stretches``. The others are its baseline."""
        seed, generator = seeded(self.rng)
        with one_blas_thread():
            head, stretches = prepare(info, self.fwd, self.keep_channels, stretches)
            head = replace(head, diagnostics=(*head.diagnostics, *notes))
            is_eeg = set(sensor_types(head.info)) == {"eeg"}
            error = typical_model_error(head.model, head.constants)
            error = error if self.model_error == "auto" else float(self.model_error)
            shift = typical_position_error(head.model, is_eeg, head.constants)
            settings = settings | {
                "method": "seizure",
                "max_dipoles": DEFAULTS.max_rhythms,
                "head_model": head.model,
                "rank": len(head.whitener),
                "model_error": error,
                "position_error": shift if self.shift == "auto" else self.shift,
                "versions": dict(versions()),
                "seed": seed,
            }
            fields, is_piece = make_fields(head, error), settings["marked_at"] is None
            data, *quiet = (x.T @ head.inward for x in stretches)
            band = head.info["sfreq"], head.info["lowpass"]
            channels = fields.channels if is_piece else None
            spectra = make_spectra(data, quiet, *band, fields.generic, channels)
            spectra = replace(spectra, times=spectra.times + tmin)
            analysis = Analysis(spectra, fields, generator)
            record = make_record(analysis, head, self.fwd, stretches[0], tmin, settings)
        announce(record.diagnostics)
        return SmoothedDipoles(record)


def _check_count(count: int) -> None:
    if not 0 < count <= _MAX_SEIZURES:
        raise ValueError(
            f"There are {count:,} seizures, and from 1 to {_MAX_SEIZURES} can be taken "
            "at once. Give one mark or epoch for each seizure, not for each spike."
        )


def _check_spans(baseline: Any, duration: float) -> None:
    check_positive("duration", duration)
    if not DEFAULTS.min_duration <= duration <= _LONGEST:
        raise ValueError(
            f"{option('duration')} must be from {DEFAULTS.min_duration:g} to "
            f"{_LONGEST:g} s, got {duration:g}."
        )
    is_pair = np.shape(baseline) == (2,) and all(isinstance(x, Real) for x in baseline)
    if baseline is not None and not (is_pair and 0 < baseline[1] - baseline[0] <= 600):
        raise ValueError(
            f"{option('baseline')} must be a start and an end in s from the mark, such "
            f"as -60 and -10, and at most 600 s apart; got {baseline!r}."
        )
