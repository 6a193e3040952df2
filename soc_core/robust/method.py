"""The default method. docs/robust.md says how it works."""

from soc_core.cell.calibrated import CalibratedModel
from soc_core.method.core import Method
from soc_core.robust.adaptive import Adaptive
from soc_core.robust.causes import CauseFilter
from soc_core.robust.resistance import ResistanceTracker

ROBUST = Method(
    core=Adaptive,
    model=CalibratedModel,
    identifier=ResistanceTracker,
    filter=CauseFilter,
    summary="The calibrated model, its resistance by FFRLS, and an adaptive EKF that learns sensor offset and capacity",
)
