"""Simulated FIDs whose true frequency is known."""

from ._bloch import Pulse
from ._line import FIXED_PROBE, TROLLEY_PROBE, LineShape, Probe
from ._records import Simulation, fid, standard
from ._runs import run, stream
from ._sequence import SequenceSimulation, sequence

__all__ = [
    "FIXED_PROBE",
    "TROLLEY_PROBE",
    "LineShape",
    "Probe",
    "Pulse",
    "SequenceSimulation",
    "Simulation",
    "fid",
    "run",
    "sequence",
    "standard",
    "stream",
]
