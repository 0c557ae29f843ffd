"""Background activity that is coloured in space and time."""

import mne
import numpy as np

NOISE_BAND = (3.0, 60.0)  # Hz

_CORTEX_NOISE = 100e-9  # A·m: root of the summed squares of all background dipoles
_SENSOR_NOISE = {"mag": 30e-15, "grad": 25e-13, "eeg": 1e-6}  # T, T/m, V


def brain_covariance(cortex: mne.Forward) -> mne.Covariance:
    """Return the covariance of independent dipoles on the cortex, and of sensors."""
    fixed = mne.convert_forward_solution(cortex, force_fixed=True, use_cps=False)
    gain = fixed["sol"]["data"].astype(float)
    names = fixed["sol"]["row_names"]
    kinds = fixed["info"].get_channel_types(names)
    data = _CORTEX_NOISE**2 * gain @ gain.T / gain.shape[1]
    data += np.diag([_SENSOR_NOISE[kind] ** 2 for kind in kinds])
    # It is exact, but MNE wants a number of samples.
    return mne.Covariance(data, names, bads=[], projs=[], nfree=100_000)


def colored_noise(
    cov: mne.Covariance, n_times: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw noise (n_channels, n_times) with ``cov`` and the spectrum of a brain."""
    # Without padding, the last sample would be a neighbour of the first.
    n_padded = n_times + round(2 * sfreq)
    gain = np.sqrt(_power(np.fft.rfftfreq(n_padded, 1 / sfreq)))
    gain /= np.linalg.norm(np.fft.irfft(gain, n_padded))
    series = np.empty((len(cov.data), n_times))
    for row in series:
        spectrum = np.fft.rfft(rng.standard_normal(n_padded))
        row[:] = np.fft.irfft(gain * spectrum, n_padded)[:n_times]
    return _square_root(cov.data) @ series


def _power(freqs: np.ndarray) -> np.ndarray:
    """Return 1 / (f + 2) with an alpha peak, inside the band."""
    alpha = 3 * np.exp(-0.5 * ((freqs - 10) / 1.5) ** 2)
    in_band = (freqs >= NOISE_BAND[0]) & (freqs <= NOISE_BAND[1])
    return in_band * (1 + alpha) / (freqs + 2)


def _square_root(cov: np.ndarray) -> np.ndarray:
    # Teslas and volts are orders of magnitude apart, so factor the correlation.
    # The symmetric root is unique: a seed gives the same noise on every machine.
    scale = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    return scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T
