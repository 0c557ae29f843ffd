"""A check that VTK can draw. Where it cannot, it kills the process that tries."""

import os
import subprocess
import sys
from functools import cache

_PROBE = """
import vtkmodules.vtkRenderingOpenGL2, vtkmodules.vtkRenderingUI
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
print("OpenGL works" if window.SupportsOpenGL() else "")
"""
_PATIENCE = 120  # s


@cache
def check_opengl() -> None:
    """Render once in another process, and raise if that fails."""
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
        )
        if "OpenGL works" in probe.stdout:
            return
        symptom = f"exit code {probe.returncode}: {probe.stderr.strip()[-300:]}"
    except (OSError, subprocess.TimeoutExpired) as error:
        symptom = type(error).__name__
    raise RuntimeError(
        "3D plots need OpenGL, and a trial rendering failed. On Debian or Ubuntu, "
        "install libegl1, libegl-mesa0 and libgl1-mesa-dri, or libosmesa6. plot_maps "
        f"and save_movie work without it. The trial ended with {symptom}"
    )


def has_screen() -> bool:
    """Tell whether a window could be opened."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))
