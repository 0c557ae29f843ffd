"""Posterior draws of the time courses, which are joint over the sources."""

from collections.abc import Iterator

import numpy as np
from scipy.fft import next_fast_len

from .._inputs.problem import Prepared
from .moments import Moments

_N_NOISE_DRAWS = 32  # for each draw of the places
_WIDENING = 1.25  # a short baseline shows too little of the slow noise


def draw_courses(
    moments: Moments, prepared: Prepared, rng: np.random.Generator
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the steps of each source's course, and draws of it over them.

    Sources with similar fields share the noise: what one gains, the other loses. So
    each source's error is a mixture of independent ones, by the root of their
    correlation in the regression.
    """
    spans = [_span(noise) for noise in moments.step_noise]
    # Errors are made again from their seeds, as a long window's would fill the memory.
    seeds = rng.integers(2**63, size=len(spans))
    n_draws = moments.place_effects.shape[1] * _N_NOISE_DRAWS
    for k, span in enumerate(spans):
        shares = np.zeros(moments.step_noise.shape)
        for sources, steps, roots in moments.correlation_roots:
            if k in sources:
                shares[sources, steps] = roots[:, np.searchsorted(sources, k)].T
        errors = np.zeros((n_draws, len(prepared.problem.data)))
        for j in np.flatnonzero(shares.any(1)):
            own = _errors(prepared, spans[j], n_draws, np.random.default_rng(seeds[j]))
            errors[:, spans[j]] += shares[j, spans[j]] * own
        courses = moments.step_courses[k, span] + moments.place_effects[k, :, span]
        draws = np.repeat(courses, _N_NOISE_DRAWS, axis=0)
        yield span, draws + errors[:, span] * moments.step_noise[k, span]


def _span(noise: np.ndarray) -> slice:
    followed = np.flatnonzero(noise)
    return slice(max(followed[0] - 1, 0), followed[-1] + 1)


def _errors(
    prepared: Prepared, span: slice, n_draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw errors of about unit variance.

    Noise has the baseline's autocorrelation; model error holds for a whole draw.
    """
    rho, n_steps = prepared.problem.noise.autocorrelation, span.stop - span.start
    length = next_fast_len(n_steps + 2 * len(rho), real=True)
    spectrum = np.maximum(2 * np.fft.rfft(rho, length).real - 1, 0)
    gains = _WIDENING * np.sqrt(spectrum / np.fft.irfft(spectrum, length)[0])
    white = np.fft.rfft(rng.standard_normal((n_draws, length)))
    errors = np.fft.irfft(white * gains, length)[:, :n_steps]
    variance = prepared.problem.variance[span]
    errors += rng.standard_normal((n_draws, 1)) * np.sqrt(variance - 1)
    return errors / np.sqrt(variance)
