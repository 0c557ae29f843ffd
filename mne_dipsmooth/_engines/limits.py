"""The largest problem that is taken on, and whether it fits in memory."""

from .._utils.memory import available_bytes
from .options import Options
from .particle.constants import PARTICLE

MAX_STATES = 10**11  # samples × source points × max_dipoles
MAX_PARTICLES = 10**7
MAX_PARTICLE_SAMPLES = 10**11  # samples × particles
MAX_PAIRS = 10**13  # samples × n_subsample²

_MAPS_AT_ONCE = 6  # of a whole window, in a thread
_SHORTEN = "Narrow the window with tmin and tmax, decimate the data"
_RUNTIME_BYTES = 200 * 2**20  # compiled kernels and the buffers of BLAS


def check_size(n_times: int, n_points: int, n_channels: int, options: Options) -> None:
    """Refuse a problem that is too large, before anything is allocated for it."""
    n_times, n_points, n_channels = int(n_times), int(n_points), int(n_channels)
    if n_times * n_points * options.max_dipoles > MAX_STATES:
        raise ValueError(
            f"{n_times:,} samples × {n_points:,} source points × {options.max_dipoles} "
            f"dipoles is over the limit of {MAX_STATES:.0e}. {_SHORTEN}, or use a "
            "coarser source space."
        )
    if options.method == "particle":
        _check_particles(n_times, options)
    needed = needed_bytes(n_times, n_points, n_channels, options)
    available = available_bytes(options.n_threads)
    if needed <= available:
        return
    # The advice leaves a margin, so that it still holds when it is followed.
    fitting, room = n_times, 0.85 * available
    while fitting and needed_bytes(fitting, n_points, n_channels, options) > room:
        fitting = fitting * 9 // 10
    lower = "n_jobs" if options.method == "grid" else "n_particles or n_subsample"
    advice = f"Use a coarser source space, lower {lower}, or free some memory."
    if fitting:
        advice = (
            f"About {fitting:,} samples would fit. {_SHORTEN}, use a coarser source "
            f"space, or lower {lower}."
        )
    raise MemoryError(
        f"{n_times:,} samples on {n_points:,} source points need up to "
        f"{needed / 1e9:.2f} GB of memory, and {available / 1e9:.2f} GB is available. "
        f"{advice}"
    )


def _check_particles(n_times: int, options: Options) -> None:
    """Refuse too many particles, or pairs of them."""
    n_particles = options.n_particles or 0
    if n_particles > MAX_PARTICLES:
        raise ValueError(
            f"n_particles must be at most {MAX_PARTICLES:,}, got {n_particles:,}."
        )
    if n_times * n_particles > MAX_PARTICLE_SAMPLES:
        raise ValueError(
            f"{n_times:,} samples × {n_particles:,} particles is over the "
            f"limit of {MAX_PARTICLE_SAMPLES:.0e}. {_SHORTEN}, or lower n_particles."
        )
    kept = options.n_subsample or n_particles
    if n_times * kept**2 > MAX_PAIRS:
        raise ValueError(
            f"Smoothing compares every pair of {kept:,} particles at {n_times:,} "
            f"samples, over the limit of {MAX_PAIRS:.0e} pairs. {_SHORTEN}, or set "
            f"n_subsample to at most {int((MAX_PAIRS / n_times) ** 0.5):,}."
        )


def needed_bytes(n_times: int, n_points: int, n_channels: int, options: Options) -> int:
    """Bound the memory of a run and of its result, beyond that of the inputs.

    How far samples merge and the leadfield compresses depends on the data, so each
    sample counts as a step and each channel as a direction.
    """
    is_grid = options.method == "grid"
    estimate = grid_bytes if is_grid else particle_bytes
    working = estimate(n_times, n_points, n_channels, options)
    leadfield = 2 * 3 * 4 * n_points * n_channels  # whitened, then scaled to the noise
    whitening = 10 * 8 * n_channels**2
    sensors = 8 * n_times * n_channels * (6 + 9 * options.max_dipoles)
    maps = 3 * 4 * n_times * n_points  # the engine's, the result's and the sources'
    maps += 30_000 * n_times  # measured: draws, and the work kept for a best guess
    stc = 8 * n_times * n_points
    result = (1 if is_grid else 2) * (sensors + maps + stc)  # the filter has one too
    # An engine has let go of most working memory when the result is made.
    return _RUNTIME_BYTES + leadfield + whitening + max(working, result)


def grid_bytes(n_steps: int, n_points: int, n_directions: int, options: Options) -> int:
    """Count a window for each thread that has work, and the maps that are kept."""
    c = options.constants
    n_busy = min(options.n_threads, 1 + 3 * n_steps // c.segment_steps)
    n_maps = n_busy * _MAPS_AT_ONCE * min(n_steps, c.segment_steps)
    return 4 * n_points * (2 * n_maps + 3 * n_steps + 3 * n_directions)


def particle_bytes(
    n_steps: int, n_points: int, n_directions: int, options: Options
) -> int:
    """Count the filters, and what is kept of each step."""
    max_dipoles, n_particles = options.max_dipoles, options.n_particles or 0
    kept = min(options.n_subsample or n_particles, n_particles)
    particle = 16 + 40 * max_dipoles
    walk = 180 * 35 * n_points  # neighbours on a 5 mm grid, while M is built
    filtering = n_particles * (4 * particle + 16 * max_dipoles**2)
    pairs = 2 * 256 * 8 * kept
    fields = 36 * n_directions * min(n_points, kept * max_dipoles)
    draws = 32 * PARTICLE.n_draws * max_dipoles
    maps = 16 * n_points + 36 * min(n_points, n_particles) + draws
    by_step = 2 * kept * particle + maps
    return walk + filtering + pairs + fields + n_steps * by_step
