from . import datasets as datasets
from . import simulation as simulation
from ._prior import DipolePrior as DipolePrior
from ._result import SmoothedDipoles as SmoothedDipoles
from ._smoother import DipoleSmoother as DipoleSmoother
from ._smoother import smooth_dipoles as smooth_dipoles

__version__: str
