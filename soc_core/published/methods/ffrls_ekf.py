"""The baseline of Zhu et al. (2023)."""

from soc_core.method.core import Method
from soc_core.published.filters.ekf import Ekf
from soc_core.published.identifiers.ffrls import Ffrls
from soc_core.published.models.circuit import TwoRc
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=TwoRc,
    identifier=Ffrls,
    filter=Ekf,
    summary="Two RC pairs found by FFRLS, and an EKF",
    source="Zhu et al. (2023)",
)
