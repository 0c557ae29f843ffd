from . import datasets as datasets
from . import simulation as simulation
from ._atlas.regions import CredibleRegion as CredibleRegion
from ._detection.detect import detect_spikes as detect_spikes
from ._detection.search import find_spikes as find_spikes
from ._extent.result import Extent as Extent
from ._heads.forward.subject import make_subject_forward as make_subject_forward
from ._heads.forward.template import make_template_forward as make_template_forward
from ._inputs.expected import ExpectedSource as ExpectedSource
from ._inputs.prior import DipolePrior as DipolePrior
from ._report import write_report as write_report
from ._result import SmoothedDipoles as SmoothedDipoles
from ._result import read_result as read_result
from ._seizures.run import smooth_seizures as smooth_seizures
from ._smoother import DipoleSmoother as DipoleSmoother
from ._smoother import smooth_dipoles as smooth_dipoles
from ._sources.record import Source as Source
from ._spikes.epochs.preparation import make_spike_epochs as make_spike_epochs
from ._spikes.groups import SingleSpike as SingleSpike
from ._spikes.groups import SpikeGroup as SpikeGroup
from ._spikes.groups import SpikeGroups as SpikeGroups
from ._spikes.run import smooth_spikes as smooth_spikes
from ._utils.diagnostic import Diagnostic as Diagnostic

__version__: str
