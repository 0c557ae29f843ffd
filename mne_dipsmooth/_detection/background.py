"""A recording that is whitened against its own background, and read in pieces."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from .._recordings.stream import Stream, fit_whitener
from .._utils.progress import progress_bar
from .constants import DETECTION

T = TypeVar("T")


class Block(NamedTuple):
    """Stretches of the recording, end to end."""

    data: np.ndarray  # (n_rows, n_columns)
    samples: np.ndarray  # (n_columns,) in the stream; -1 where no wave may peak
    rate: float

    @property
    def duration(self) -> float:
        """The time in which waves may peak, in s."""
        return np.count_nonzero(self.samples >= 0) / self.rate

    def peaks(self, course: np.ndarray, least: float) -> np.ndarray:
        """Return the columns at which ``course`` peaks, one for each discharge."""
        gap = max(round(DETECTION.gap * self.rate), 1)
        columns = find_peaks(course, least, distance=gap)[0]
        return columns[self.samples[columns] >= 0]

    def share_near(self, count: int) -> float:
        """Return the share of the time that lies near one of ``count`` waves."""
        return min(2 * DETECTION.phase * count / self.duration, 1)


class Background:
    """The whitener of a stream, and the sample of the stream that it was fitted to."""

    def __init__(self, stream: Stream, bad_spans: np.ndarray) -> None:
        self.stream, self.rate = stream, stream.rate
        if not stream.picks:
            raise ValueError("The recording has no good MEG or EEG channel to search.")
        ends = [(-np.inf, 0), (stream.n_samples / self.rate, np.inf)]
        avoided = np.vstack([bad_spans, ends]) - DETECTION.epoch[::-1]
        self._avoided = np.sort(avoided * self.rate, axis=0).T
        self._margin = round((DETECTION.surround + DETECTION.wave[1]) * self.rate) + 1
        most = DETECTION.piece_values / (len(stream.picks) * stream.step)
        self._length = round(min(DETECTION.piece * self.rate, max(most, 5 * self.rate)))
        firsts = range(0, stream.n_samples, self._length)
        piece = np.arange(self._length)
        self._firsts = [x for x in firsts if self.usable(x + piece).any()]
        held = spread(self._firsts, round(DETECTION.sample * self.rate / self._length))
        self._held = {x: self.read(x, x + self._length) for x in held}
        whitener = fit_whitener(stretches := self.stretches(), self.rate)
        if whitener is None:
            raise ValueError(
                "The recording is too short or too flat to search: outside its BAD "
                "spans it has no background to compare a spike with."
            )
        self.whitener = whitener
        sizes = np.hstack([self.fields(x) for x in stretches])
        self.usual = np.median(sizes[:, sizes[0] > 1e-3 * sizes[0].mean()], axis=1)

    def fields(self, data: np.ndarray) -> np.ndarray:
        """Return the size of the field at each plain sample, and of its sharp part."""
        sharp = sharpness(data, DETECTION.peak_width * self.rate)
        plain = gaussian_filter1d(data, DETECTION.mains_blur * self.rate)
        return np.array([self.stream.field(plain), self.stream.field(sharp)])

    def usable(self, samples: np.ndarray) -> np.ndarray:
        """Mark the peaks whose epochs touch no BAD span and no end."""
        starts, stops = self._avoided
        return starts.searchsorted(samples, "right") == stops.searchsorted(samples)

    def read(self, first: int, stop: int) -> Block:
        """Return plain samples, with enough on each side to judge the waves in them."""
        data = self.stream.read(first - self._margin, stop + self._margin)
        samples = np.arange(-data.shape[1], 0) + stop + self._margin
        judged = (first <= samples) & (samples < stop) & self.usable(samples)
        return Block(data, np.where(judged, samples, -1), self.rate)

    def stretches(self) -> list[np.ndarray]:
        """Return the plain sample, without its BAD spans."""
        return [x.data[:, x.samples >= 0] for x in self._held.values()]

    def pieces(self, title: str) -> Iterator[Block]:
        """Go through the whole plain recording, with a progress bar."""
        with progress_bar(title, len(self._firsts)) as bar:
            for first in self._firsts:
                yield self._held.get(first) or self.read(first, first + self._length)
                bar.update()

    def whiten(self, block: Block) -> Block:
        """Whiten in space and time, and drop the samples where filters settle."""
        data, lead = self.whitener.apply(block.data), self.stream.lead
        return Block(data[:, lead:], block.samples[lead:], self.rate)

    def sample(self, peaks: Iterable[int]) -> Block:
        """Return the whitened sample, with an excerpt for each peak that it lacks."""
        reach, done = round(2 * DETECTION.phase * self.rate), 0
        blocks = [self.whiten(x) for x in self._held.values()]
        held = np.concatenate([x.samples for x in blocks])
        for peak in np.setdiff1d(np.fromiter(peaks, int), held).tolist():
            blocks.append(self.whiten(self.read(max(peak - reach, done), peak + reach)))
            done = peak + reach
        data, samples, _ = zip(*blocks, strict=True)
        return Block(np.hstack(data), np.concatenate(samples), self.rate)


def sharpness(data: np.ndarray, width: float) -> np.ndarray:
    """Return the height of a bump of ``width`` samples at each time, up to a factor.

    That is least squares in background whose power falls with the frequency squared.
    """
    return -gaussian_filter1d(data, width, order=2, truncate=5) * width**2


def spread(items: Sequence[T], limit: int) -> list[T]:
    """Return up to ``limit`` of the items, evenly spread."""
    places = np.linspace(0, len(items) - 1, min(len(items), limit))
    return [items[k] for k in np.rint(places).astype(int)]
