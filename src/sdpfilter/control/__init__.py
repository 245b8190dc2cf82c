"""Controllers of a fixed structure for linear plants."""

from sdpfilter.control import _moved
from sdpfilter.control._lti.loop import Loop
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.uncertain import Uncertain
from sdpfilter.control._parametrisation.blocks import (
    Tunable,
    diagonal,
    lead_lag,
    mimo_pid,
    notch,
    pid,
)
from sdpfilter.control._requirements.margins import DiskMargin, GainMargin, PhaseMargin
from sdpfilter.control._requirements.outcome import Design, DesignInterrupted
from sdpfilter.control._requirements.quantities import H2, Damping, Hinf, StableController
from sdpfilter.control._requirements.step_response import IAE, Overshoot, SettlingTime
from sdpfilter.control.formulations import h2_bmi, h2_nsdp, hinf_bmi
from sdpfilter.control.synthesis import design

__all__ = [
    "H2",
    "IAE",
    "Damping",
    "Design",
    "DesignInterrupted",
    "DiskMargin",
    "GainMargin",
    "Hinf",
    "Loop",
    "Overshoot",
    "PhaseMargin",
    "Plant",
    "SettlingTime",
    "StableController",
    "Tunable",
    "Uncertain",
    "design",
    "diagonal",
    "h2_bmi",
    "h2_nsdp",
    "hinf_bmi",
    "lead_lag",
    "mimo_pid",
    "notch",
    "pid",
]

_moved.register(__name__)
