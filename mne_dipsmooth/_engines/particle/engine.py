"""The particle smoother as an engine."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._model.posterior import Posterior
from ..._model.problem import Problem
from ..interface import SHORTEN, Options, Size
from .constants import PARTICLE
from .run import run_particle_smoother

MAX_PARTICLES = 10**7
MAX_PARTICLE_SAMPLES = 10**11  # samples × particles
MAX_PAIRS = 10**13  # samples × n_subsample²


class ParticleEngine:
    """See ``Engine``."""

    merges_samples, n_passes, n_results = False, 3, 2
    memory_options = "n_particles or n_subsample"

    def check_limits(self, size: Size, options: Options) -> None:
        """Refuse too many particles, or pairs of them."""
        n_times, n_particles = size.n_steps, options.n_particles or 0
        if n_particles > MAX_PARTICLES:
            raise ValueError(
                f"n_particles must be at most {MAX_PARTICLES:,}, got {n_particles:,}."
            )
        if n_times * n_particles > MAX_PARTICLE_SAMPLES:
            raise ValueError(
                f"{n_times:,} samples × {n_particles:,} particles is over the "
                f"limit of {MAX_PARTICLE_SAMPLES:.0e}. {SHORTEN}, or lower n_particles."
            )
        kept = options.n_subsample or n_particles
        if n_times * kept**2 > MAX_PAIRS:
            raise ValueError(
                f"Smoothing compares every pair of {kept:,} particles at {n_times:,} "
                f"samples, over the limit of {MAX_PAIRS:.0e} pairs. {SHORTEN}, or set "
                f"n_subsample to at most {int((MAX_PAIRS / n_times) ** 0.5):,}."
            )

    def working_bytes(self, size: Size, options: Options) -> int:
        """Count the filters' memory."""
        n_steps, n_points, n_directions = size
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

    def run(
        self,
        problem: Problem,
        options: Options,
        rng: np.random.Generator,
        progress: Callable[[int], None],
    ) -> Posterior:
        """Return the smoothed posterior, with the filter's in its ``particles``."""
        run = run_particle_smoother(
            problem,
            n_particles=options.n_particles or 0,
            n_subsample=options.n_subsample,
            n_threads=options.n_threads,
            rng=rng,
            progress=progress,
        )
        return replace(run.smoothed, particles=run)
