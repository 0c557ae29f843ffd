"""A demo head and simulated spikes, with no download."""

from ._head import DemoHead, make_demo_head
from ._spikes import RecordingTruth, TrueSource, simulate_recording, simulate_spike

__all__ = [
    "DemoHead",
    "RecordingTruth",
    "TrueSource",
    "make_demo_head",
    "simulate_recording",
    "simulate_spike",
]
