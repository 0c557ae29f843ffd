"""The progress bar."""

from logging import INFO

from mne.utils import logger
from tqdm.auto import tqdm

_DELAY = 2  # s


def progress_bar(title: str, total: int, done: int = 0) -> tqdm:
    """Make a bar that shows if the work is slow, unless MNE is told to be quiet."""
    quiet = not logger.isEnabledFor(INFO)
    return tqdm(total=total, initial=done, desc=title, delay=_DELAY, disable=quiet)
