"""Compile kernels into numba's cache, by solving toy problems."""

import inspect
import sys
from pathlib import Path

import numpy as np

from .._engines.grid.smoother import run_grid_smoother
from .._model.evidence import evidence, project
from .._model.head_error import HeadError
from .._model.noise import Noise
from .._model.prior import DipolePrior, prior_per_step
from .._model.problem import Problem
from .._sources.positions import locate

_SIDE, _SPACING, _STEP, _N_STEPS, _N_DIRECTIONS = 4, 0.01, 0.004, 4, 12


def needs_compiling() -> bool:
    """Tell whether the kernels can be kept on disk, and are not there yet."""
    if (folder := project.stats.cache_path) is None:
        return False
    changed = Path(inspect.getfile(project.py_func)).stat().st_mtime
    indices = Path(folder).glob(f"*{project.__name__}*.nbi")
    return not any(path.stat().st_mtime > changed for path in indices)


def warm_up() -> None:
    """Smooth one clear dipole, which takes every kernel."""
    rng = np.random.default_rng(0)
    positions = _SPACING * np.indices([_SIDE] * 3).reshape(3, -1).T
    gain = rng.standard_normal((len(positions), 3, _N_DIRECTIONS), np.float32)
    gain /= np.linalg.norm(gain, axis=(1, 2), keepdims=True)
    problem = Problem(
        data=rng.standard_normal((_N_STEPS, _N_DIRECTIONS)) + 30 * gain[0, 0],
        gain=gain,
        gain_norm=np.ones(len(gain)),
        positions=positions,
        spacing=_SPACING,
        location_prior=np.full(len(gain), 1 / len(gain)),
        step=_STEP,
        noise=Noise.white(_N_DIRECTIONS),
        head_error=HeadError.white(0.0, _N_DIRECTIONS),
        prior=prior_per_step(DipolePrior(), _STEP),
        max_dipoles=2,
    )
    posterior = run_grid_smoother(
        problem, n_threads=1, rng=rng, progress=lambda _: None
    )
    evidence(problem.data[0], gain.astype(float), 1.0)
    locate(posterior.tracks[0], problem, 0.0)


def warm_up_mne() -> None:
    """Compute one dipole's EEG in a very coarse BEM, which takes MNE's slow kernels."""
    import mne

    from .._heads.mri.template import make_shells
    from .._heads.surfaces.boundaries import solve_bem

    with mne.use_log_level("error"):
        info = mne.create_info(["Cz"], 1.0, "eeg")
        info["chs"][0]["loc"][:] = [0, 0, 0.1, *[0] * 9]
        point = {"rr": np.array([[0, 0, 0.02]]), "nn": np.array([[0, 0, 1.0]])}
        src = mne.setup_volume_source_space(pos=point)
        mne.make_forward_solution(info, None, src, solve_bem(*make_shells(grade=1)))


if __name__ == "__main__":
    warm_up()
    if sys.stdin.readline():  # the command asks for the template
        from .._heads.mri.template import ensure_subject

        ensure_subject()
