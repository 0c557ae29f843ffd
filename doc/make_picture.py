"""Draw the picture of the README and the manual: the first page of the demo's report.

It needs ``pdftoppm``, of Poppler.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

with TemporaryDirectory() as folder:
    for command in (
        [sys.executable, "-m", "mne_dipsmooth", "demo", "--out", "."],
        ["pdftoppm", "-r", "120", "-png", "-singlefile", "demo-report.pdf", "page"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    shutil.copy(Path(folder, "page.png"), Path(__file__).parent / "_static/report.png")
