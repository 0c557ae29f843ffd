"""Simulated interictal spikes on the demo head."""

from dataclasses import dataclass, replace
from numbers import Integral

import mne
import numpy as np
from mne.cov import compute_whitener
from mne.transforms import apply_trans
from numpy.typing import ArrayLike

from .._utils.checks import check_int, check_positive
from .._utils.seeds import Rng
from ._head import DemoHead, dipole_gain
from ._noise import colored_noise

# Near the cortex, in m (surface RAS): left temporal, right frontal, left parietal
# and right temporal.
_FOCI = 1e-3 * np.array([[-49, -6, -14], [36, 24, 33], [-31, -57, 44], [51, -41, -2]])
_SPREAD = 0.038  # m
_SPIKE_SPAN = 0.2  # s on each side of the peak


@dataclass(frozen=True, eq=False)
class TrueSource:
    """A simulated dipole with a Gaussian time course.

    Attributes
    ----------
    position : ndarray, shape (3,)
        In m, in the head frame. It is not a point of the source grid.
    orientation : ndarray, shape (3,)
        A unit vector in the head frame.
    amplitude : float
        At its peak, in A·m.
    peak_time : float
        In s, from the peak of the spike.
    width : float
        The standard deviation of its time course, in s.
    """

    position: np.ndarray
    orientation: np.ndarray
    amplitude: float
    peak_time: float
    width: float

    @property
    def onset(self) -> float:
        """When the amplitude rises through 20% of its peak, in s."""
        return self.peak_time - self.width * float(np.sqrt(-2 * np.log(0.2)))

    def time_course(self, times: ArrayLike) -> np.ndarray:
        """Return the amplitude over time.

        Parameters
        ----------
        times : array-like
            In s, from the peak of the spike.

        Returns
        -------
        amplitude : ndarray
            In A·m, with the shape of ``times``.
        """
        lag = (np.asarray(times) - self.peak_time) / self.width
        return self.amplitude * np.exp(-0.5 * lag**2)


@dataclass(frozen=True, eq=False)
class RecordingTruth:
    """What :func:`simulate_recording` put in a recording.

    Attributes
    ----------
    foci : tuple of tuple of TrueSource
        The sources of each focus, the earliest first.
    peak_times : ndarray, shape (n_spikes,)
        When each spike peaks, in s, in the order of the annotations.
    focus : ndarray of int, shape (n_spikes,)
        The index in ``foci`` of each spike.
    """

    foci: tuple[tuple[TrueSource, ...], ...]
    peak_times: np.ndarray
    focus: np.ndarray


def simulate_spike(
    head: DemoHead, *, snr: float = 50.0, rng: Rng = None
) -> tuple[mne.Evoked, tuple[TrueSource, ...]]:
    """Simulate an averaged spike that spreads through the left temporal lobe.

    One source peaks at -12 ms, and a stronger one, 38 mm further back, at 0.

    Parameters
    ----------
    head : instance of DemoHead
        From :func:`make_demo_head`.
    snr : float
        The norm of the whitened signal at the peak. A single spike has about 15;
        more is reached by averaging, which sets ``evoked.nave``.
    rng : None | int | instance of numpy.random.Generator
        Source of randomness for the noise.

    Returns
    -------
    evoked : instance of mne.Evoked
        From -300 to 60 ms. Before -72 ms it holds only noise, which is coloured
        in time and has the covariance ``head.cov``.
    truth : tuple of TrueSource
        The two sources, the earlier first.
    """
    _check(head, snr)
    sfreq = head.info["sfreq"]
    times = np.arange(round(-0.3 * sfreq), round(0.06 * sfreq) + 1) / sfreq
    nave = max(1, round((snr / 15) ** 2))
    position = _focus_positions(head, 1)[0]
    truth, fields = _make_focus(head, position, snr / np.sqrt(nave), spread=True)
    noise = colored_noise(head.cov, len(times), sfreq, np.random.default_rng(rng))
    data = _signal(truth, fields, times) + noise / np.sqrt(nave)
    evoked = mne.EvokedArray(
        data, head.info.copy(), times[0], "Simulated spike", nave, verbose="error"
    )
    return evoked.apply_proj(verbose="error"), truth


def simulate_recording(
    head: DemoHead,
    *,
    foci: int | ArrayLike = 1,
    n_spikes: int = 40,
    snr: float = 15.0,
    spread: bool = False,
    marking_error: float = 0.01,
    rng: Rng = None,
) -> tuple[mne.io.RawArray, RecordingTruth]:
    """Simulate a continuous recording with marked spikes, about one a second.

    Parameters
    ----------
    head : instance of DemoHead
        From :func:`make_demo_head`.
    foci : int | array-like, shape (n_foci, 3)
        How many of four set foci to use (left temporal, right frontal, left
        parietal, right temporal), or their positions in m, in the head frame.
    n_spikes : int
        The number of spikes of each focus. The foci fire in random order.
    snr : float
        The norm of the whitened signal at the peak of a typical spike. Single
        spikes are up to 20% weaker or stronger.
    spread : bool
        Whether each spike spreads to a second source, as in
        :func:`simulate_spike`.
    marking_error : float
        Marks miss the peaks by up to this much, in s.
    rng : None | int | instance of numpy.random.Generator
        Source of randomness.

    Returns
    -------
    raw : instance of mne.io.RawArray
        The recording, with an annotation ``"spike"`` at each mark.
    truth : instance of RecordingTruth
        The foci, and the true time and focus of each spike.
    """
    _check(head, snr)
    check_int("n_spikes", n_spikes, 1)
    if not 0 <= marking_error <= 0.25:
        raise ValueError(
            f"marking_error is in seconds, from 0 to 0.25; got {marking_error}."
        )
    rng = np.random.default_rng(rng)
    made = [_make_focus(head, p, snr, spread) for p in _focus_positions(head, foci)]
    focus = rng.permutation(np.repeat(np.arange(len(made)), n_spikes))
    peaks = 1 + np.cumsum(rng.uniform(0.8, 1.2, len(focus)))
    sfreq = head.info["sfreq"]
    times = np.arange(round((peaks[-1] + 2) * sfreq)) / sfreq
    data = colored_noise(head.cov, len(times), sfreq, rng)
    for peak, index in zip(peaks, focus, strict=True):
        span = slice(*np.searchsorted(times, [peak - _SPIKE_SPAN, peak + _SPIKE_SPAN]))
        sources, fields = made[index]
        size = rng.uniform(0.8, 1.2)
        data[:, span] += size * _signal(sources, fields, times[span] - peak)
    raw = mne.io.RawArray(data, head.info.copy(), verbose="error")
    marks = peaks + rng.uniform(-marking_error, marking_error, len(peaks))
    raw.set_annotations(mne.Annotations(marks, 0.0, "spike"))
    return raw, RecordingTruth(tuple(sources for sources, _ in made), peaks, focus)


def _check(head: DemoHead, snr: float) -> None:
    if not isinstance(head, DemoHead):
        raise TypeError(
            f"head must come from make_demo_head(), got {type(head).__name__}."
        )
    check_positive("snr", snr, allow_zero=True)


def _focus_positions(head: DemoHead, foci: int | ArrayLike) -> np.ndarray:
    if isinstance(foci, Integral) and 1 <= int(foci) <= len(_FOCI):
        return apply_trans(head.forward["mri_head_t"], _FOCI[: int(foci)])
    positions = np.array(foci, dtype=float)
    if positions.shape[1:] != (3,) or not len(positions):
        raise ValueError(
            f"foci must be a number from 1 to {len(_FOCI)} or positions of shape "
            f"(n_foci, 3), got {foci!r}."
        )
    return positions


def _make_focus(
    head: DemoHead, position: np.ndarray, snr: float, spread: bool
) -> tuple[tuple[TrueSource, ...], np.ndarray]:
    """Return the sources of one focus and their fields, (n_channels, n_sources)."""
    sources = _unit_sources(head, position, spread)
    points = apply_trans(head.trans, [s.position for s in sources])
    gain = dipole_gain(head.info, head.bem, head.forward["mri_head_t"], points)
    fields = np.einsum("csk,sk->cs", gain, [s.orientation for s in sources])
    whitener = compute_whitener(head.cov, head.info, pca=True, verbose="error")[0]
    at_peak = whitener @ _signal(sources, fields, np.zeros(1))
    scale = snr / float(np.linalg.norm(at_peak))
    return tuple(replace(s, amplitude=scale * s.amplitude) for s in sources), fields


def _unit_sources(
    head: DemoHead, position: np.ndarray, spread: bool
) -> tuple[TrueSource, ...]:
    """Lay out a focus whose main source has unit amplitude."""
    inner_skull = head.bem["surfs"][-1]["rr"]
    centre = apply_trans(head.forward["mri_head_t"], inner_skull.mean(0))
    radial = _unit(position - centre)
    # Both are tangential, so that MEG sees the sources too.
    upward = _unit(np.cross(np.cross(radial, [0.01, 0.01, 1]), radial))
    level = np.cross(upward, radial)
    first = _unit(upward + 0.3 * radial)
    if not spread:
        return (TrueSource(position, first, 1.0, 0.0, 0.016),)
    # Spread back from the front of the head and forward from its back.
    along = -level * (np.sign(level[1] * radial[1]) or 1.0)
    heading = _unit(along + 0.4 * upward - 0.3 * radial)
    return (
        TrueSource(position, first, 0.6, -0.012, 0.01),
        TrueSource(position + _SPREAD * heading, _unit(along - upward), 1.0, 0.0, 0.01),
    )


def _signal(
    sources: tuple[TrueSource, ...], fields: np.ndarray, times: np.ndarray
) -> np.ndarray:
    return fields @ np.array([source.time_course(times) for source in sources])


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
