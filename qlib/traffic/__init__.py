"""Packet traces: reading them, replaying them through a queue, and fitting models to them."""

from qlib.traffic.fitting import fit_modulated, fit_poisson, fit_queue_moments, fit_slot_counts
from qlib.traffic.reading import example_trace, read_trace
from qlib.traffic.replay import LinkReplay, SlottedMeasures, replay_link, replay_slotted
from qlib.traffic.sizing import smallest_buffer
from qlib.traffic.streams import BatchStream, ModulatedStream, Stream
from qlib.traffic.trace import Trace, TraceWarning

__all__ = [
    "BatchStream",
    "LinkReplay",
    "ModulatedStream",
    "SlottedMeasures",
    "Stream",
    "Trace",
    "TraceWarning",
    "example_trace",
    "fit_modulated",
    "fit_poisson",
    "fit_queue_moments",
    "fit_slot_counts",
    "read_trace",
    "replay_link",
    "replay_slotted",
    "smallest_buffer",
]
