"""Install this clone into ``.venv``, then run the demo or the tests.

python3 bootstrap.py demo [options of mne-dipsmooth demo]
python3 bootstrap.py test [options of pytest]

DIPSMOOTH_VENV names another folder for the environment.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def install(extras):
    """Install the package, editable, and return the environment's Python."""
    folder = Path(os.environ.get("DIPSMOOTH_VENV") or ROOT / ".venv").resolve()
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    # Look for pip, as a failed attempt leaves an environment without it.
    if not list(scripts.glob("pip*")):
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    python = str(scripts / "python")
    print(f"Installing into {folder}. The first time takes a few minutes.", flush=True)
    if subprocess.call([python, "-m", "pip", "install", "-qe", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed: see pip's message above.")
    return python


def demo(options):
    """Run the demo in the current folder, and return its exit code."""
    return subprocess.call([install(""), "-m", "mne_dipsmooth", "demo", *options])


def test(options):
    """Run the tests on two cores, and return pytest's exit code."""
    # A file's tests stay in one process, since they share slow fixtures.
    command = [install("[test]"), "-m", "pytest", "-n2", "--dist=loadfile", *options]
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    env = {**os.environ, **one_thread, "MPLBACKEND": "agg"}
    return subprocess.call(command, cwd=ROOT, env=env)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("mne-dipsmooth needs Python 3.11 or later.")
    commands = {"demo": demo, "test": test}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    sys.exit(commands[sys.argv[1]](sys.argv[2:]))
