from . import datasets as datasets
from . import simulation as simulation
from ._prior import DipolePrior as DipolePrior
from ._result import SmoothedDipoles as SmoothedDipoles
from ._smoother import DipoleSmoother as DipoleSmoother
from ._smoother import smooth_dipoles as smooth_dipoles
from ._template import make_template_forward as make_template_forward

__version__: str
from ._diagnostic import Diagnostic as Diagnostic
from ._io.read import read_result as read_result
from ._record import Source as Source
from ._regions import CredibleRegion as CredibleRegion
from ._report import write_report as write_report
from ._spikes.groups import SingleSpike as SingleSpike
from ._spikes.groups import SpikeGroup as SpikeGroup
from ._spikes.groups import SpikeGroups as SpikeGroups
from ._spikes.run import smooth_spikes as smooth_spikes
