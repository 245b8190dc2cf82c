"""Output feedback ``u = F y`` for linear plants."""

from sdpfilter.control import _moved
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._parametrisation.blocks import Tunable, diagonal, lead_lag, notch, pid
from sdpfilter.control._requirements.outcome import Design, DesignInterrupted
from sdpfilter.control._requirements.quantities import H2, Damping, Hinf, StableController
from sdpfilter.control.formulations import h2_bmi, h2_nsdp, hinf_bmi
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

_moved.register(__name__)
