"""On a first run, build the template in another process while MNE compiles.

The template takes 9 s of CPU time and MNE's kernels 25 s. Ours take 3 s, which is not
worth sharing.
"""

import subprocess
import sys

import mne
import numpy as np

from .._heads.cache import cache_folder
from .._heads.mri.template import SUBJECT, ensure_subject, make_shells
from .._heads.surfaces.boundaries import solve_bem
from .._utils.threads import count_workers
from .console import say


def prepare_template() -> None:
    """Get ready for EEG on the template. What fails here is done again when needed."""
    if (cache_folder() / SUBJECT).is_dir() or count_workers(-1) < 2:
        return
    say("Compiling, and preparing the template head. This happens once.")
    # -P: a module in the user's folder must not stand in for one of ours.
    command, quiet = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:
        try:
            _compile_mne()
            process.wait()
        finally:
            process.kill()


def _compile_mne() -> None:
    """Compute one dipole's EEG in a very coarse BEM, which takes MNE's slow kernels."""
    with mne.use_log_level("error"):
        info = mne.create_info(["Cz"], 1.0, "eeg")
        info["chs"][0]["loc"][:] = [0, 0, 0.1, *[0] * 9]
        point = {"rr": np.array([[0, 0, 0.02]]), "nn": np.array([[0, 0, 1.0]])}
        src = mne.setup_volume_source_space(pos=point)
        mne.make_forward_solution(info, None, src, solve_bem(*make_shells(grade=1)))


if __name__ == "__main__":
    ensure_subject()
