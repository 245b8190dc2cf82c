"""Output feedback ``u = F y`` for linear plants."""

from sdpfilter.control.blocks import Tunable, diagonal, lead_lag, notch, pid
from sdpfilter.control.formulations import h2_bmi, h2_nsdp, hinf_bmi
from sdpfilter.control.outcome import Design, DesignInterrupted
from sdpfilter.control.plant import Plant
from sdpfilter.control.requirements import H2, Damping, Hinf, StableController
from sdpfilter.control.synthesis import design

__all__ = [
    "H2",
    "Damping",
    "Design",
    "DesignInterrupted",
    "Hinf",
    "Plant",
    "StableController",
    "Tunable",
    "design",
    "diagonal",
    "h2_bmi",
    "h2_nsdp",
    "hinf_bmi",
    "lead_lag",
    "notch",
    "pid",
]
