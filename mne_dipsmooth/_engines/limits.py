"""The largest problem that is taken on, and whether it fits in memory."""

from .._utils.memory import available_bytes
from .interface import SHORTEN, Options, Size
from .options import ENGINES

MAX_STATES = 10**11  # samples × source points × max_dipoles

_RUNTIME_BYTES = 200 * 2**20  # compiled kernels and the buffers of BLAS


def check_size(n_times: int, n_points: int, n_channels: int, options: Options) -> None:
    """Refuse a problem that is too large, before anything is allocated for it."""
    n_times, n_points, n_channels = int(n_times), int(n_points), int(n_channels)
    if n_times * n_points * options.max_dipoles > MAX_STATES:
        raise ValueError(
            f"{n_times:,} samples × {n_points:,} source points × {options.max_dipoles} "
            f"dipoles is over the limit of {MAX_STATES:.0e}. {SHORTEN}, or use a "
            "coarser source space."
        )
    engine = ENGINES[options.method]
    engine.check_limits(Size(n_times, n_points, n_channels), options)
    needed = needed_bytes(n_times, n_points, n_channels, options)
    available = available_bytes(options.n_threads)
    if needed <= available:
        return
    # The advice leaves a margin, so that it still holds when it is followed.
    fitting, room = n_times, 0.85 * available
    while fitting and needed_bytes(fitting, n_points, n_channels, options) > room:
        fitting = fitting * 9 // 10
    lower = engine.memory_options
    advice = f"Use a coarser source space, lower {lower}, or free some memory."
    if fitting:
        advice = (
            f"About {fitting:,} samples would fit. {SHORTEN}, use a coarser source "
            f"space, or lower {lower}."
        )
    raise MemoryError(
        f"{n_times:,} samples on {n_points:,} source points need up to "
        f"{needed / 1e9:.2f} GB of memory, and {available / 1e9:.2f} GB is available. "
        f"{advice}"
    )


def needed_bytes(n_times: int, n_points: int, n_channels: int, options: Options) -> int:
    """Bound the memory of a run and of its result, beyond that of the inputs.

    How far samples merge and the leadfield compresses depends on the data, so each
    sample counts as a step and each channel as a direction.
    """
    engine = ENGINES[options.method]
    working = engine.working_bytes(Size(n_times, n_points, n_channels), options)
    leadfield = 2 * 3 * 4 * n_points * n_channels  # whitened, then scaled to the noise
    whitening = 10 * 8 * n_channels**2
    sensors = 8 * n_times * n_channels * (6 + 9 * options.max_dipoles)
    maps = 3 * 4 * n_times * n_points  # the engine's, the result's and the sources'
    stc = 8 * n_times * n_points
    result = engine.n_results * (sensors + maps + stc)
    # An engine has let go of its working memory when the result is made.
    return _RUNTIME_BYTES + leadfield + whitening + max(working, result)
