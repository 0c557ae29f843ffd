from . import datasets as datasets
from . import simulation as simulation
from ._anatomy.regions import CredibleRegion as CredibleRegion
from ._anatomy.subject_forward import make_subject_forward as make_subject_forward
from ._anatomy.template_forward import make_template_forward as make_template_forward
from ._estimates.extent_result import Extent as Extent
from ._estimates.record import Source as Source
from ._inputs.prior import DipolePrior as DipolePrior
from ._report import write_report as write_report
from ._result import SmoothedDipoles as SmoothedDipoles
from ._result import read_result as read_result
from ._smoother import DipoleSmoother as DipoleSmoother
from ._smoother import smooth_dipoles as smooth_dipoles
from ._spikes.groups import SingleSpike as SingleSpike
from ._spikes.groups import SpikeGroup as SpikeGroup
from ._spikes.groups import SpikeGroups as SpikeGroups
from ._spikes.preparation import make_spike_epochs as make_spike_epochs
from ._spikes.run import smooth_spikes as smooth_spikes
from ._spikes.search import find_spikes as find_spikes
from ._utils.diagnostic import Diagnostic as Diagnostic

__version__: str
