"""The default method. docs/robust.md says how it works."""

from soc_core.cell.calibrated import Dynamics
from soc_core.method.core import Method
from soc_core.robust.adaptive import Adaptive
from soc_core.robust.resistance import ResistanceTracker
from soc_core.robust.voltmeter import Voltmeter

ROBUST = Method(
    core=Adaptive,
    model=Dynamics,
    identifier=ResistanceTracker,
    filter=Voltmeter,
    summary="The calibrated model, its resistance by FFRLS, and adaptive EKFs that learn sensor offset and capacity",
)
