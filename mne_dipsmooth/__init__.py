"""Bayesian smoothing of current dipoles in MEG and EEG, for MNE-Python."""

from importlib.metadata import version as _version

import lazy_loader as _lazy

__version__ = _version("mne-dipsmooth")

# The public names are listed in __init__.pyi and load on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
