"""What the data say of sources that were taken to exist, and of an empty result."""

from collections.abc import Iterator

import numpy as np

from .._model.expectation import Assumed
from .._model.problem import Problem
from .._sources.queries.table import describe_place
from .._sources.record import Record
from .._utils.diagnostic import Diagnostic
from .._utils.messages import advice
from .constants import THRESHOLDS


def focus_time(record: Record, problem: Problem) -> float:
    """Return the time that matters most: the mark, or that of the largest field."""
    if record.mark is not None:
        return float(np.clip(record.mark, *record.times[[0, -1]]))
    step = np.vecdot(problem.data, problem.data).argmax()
    return float(record.times[record.step_of_sample.searchsorted(step)])


def judge_assumed(
    record: Record, verdicts: list[Assumed | None]
) -> Iterator[Diagnostic]:
    """Name the best guess, and the expected sources that the data do not confirm."""
    for verdict in verdicts:
        if verdict is None or verdict.column:
            continue
        stated = [x and x.expectation for x in verdicts]
        own = [k for k, x in enumerate(stated) if x is verdict.expectation]
        which = "Source {}" if len(own) == 1 else "The pair of sources {} and {}"
        support = f"the data alone give it a probability of {verdict.support:.2f}"
        if verdict.expectation.is_guess:
            message = f"{which} is a best guess, not a finding: {support}."
            yield Diagnostic("best_guess", message, own)
        elif _is_contradicted(record, verdict):
            yield Diagnostic(
                "expected_source_contradicted",
                f"{which} was expected, but the data contradict it. They show "
                f"another source at that time instead, and {support}. Its place is "
                "only the one that was stated. Check the side and the place, or "
                "compare with a run that does not expect it.",
                own,
            )
        elif verdict.support < 0.5:
            yield Diagnostic(
                "expected_source_unconfirmed",
                f"{which} was expected, and is too weak to confirm: {support}.",
                own,
            )


def _is_contradicted(record: Record, verdict: Assumed) -> bool:
    """Tell whether the data show a source at its time, and next to nothing of it."""
    step = verdict.expectation.step
    then = slice(None) if step is None else record.step_of_sample == step
    found = (x for x in record.sources if x.summary.probability > 0.5)
    artefacts = [x.summary.artefact for x in found if x.active[then].any()]
    # An artefact at that time tells nothing of the brain, and may hide the source.
    has_rival = not all(artefacts) if artefacts else verdict.is_misplaced
    return verdict.support < THRESHOLDS.contradicted and has_rival


def explain_emptiness(record: Record, problem: Problem) -> Diagnostic:
    """Say what a result without sources has ruled out, and what to try."""
    shallow, deep = (f"{float(f'{1e9 * x:.2g}'):g}" for x in _visible_moments(problem))
    guess = record.best_guess
    assert guess is not None
    place, time = describe_place(guess, 0), 1e3 * guess.sources[0].summary.peak_time
    count = round(record.nave)
    trials = "one trial" if count <= 1 else f"an average of {count} trials"
    return Diagnostic(
        "no_source",
        f"No source stands out from the noise of {trials}. That does not mean that "
        f"there is none: a brief one would have been seen from about {shallow} nAm "
        f"near the surface, and {deep} nAm deep in the brain. Four times as many "
        "trials would halve these."
        + advice(
            f"result.best_guess is {place}, at {time:z.0f} ms. State what you know "
            "with expect."
        ),
    )


def _visible_moments(problem: Problem) -> np.ndarray:
    """Return the moments in A·m from which a shallow and a deep spike are found."""
    usable = np.flatnonzero(problem.location_prior)
    points = usable[:: 1 + len(usable) // 500]
    gain = problem.gain[points] * problem.gain_norm[points, None, None] / np.sqrt(3)
    lags = (np.arange(len(problem.data)) - len(problem.data) // 2) * problem.step
    course = problem.noise.filter(np.exp(-0.5 * (lags / THRESHOLDS.brief) ** 2))
    sizes = np.linalg.norm(gain, axis=(1, 2)) * np.linalg.norm(course)
    sizes /= THRESHOLDS.visible
    if problem.is_eeg:  # the model doubts what is fainter than the background
        powers = problem.head_error.powers[0]
        at_sensors = np.vecdot(gain @ powers, gain).sum(1) / np.trace(powers)
        sizes = np.minimum(sizes, np.sqrt(at_sensors))
    return 1 / np.quantile(sizes, [0.75, 0.1])
