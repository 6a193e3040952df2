"""The baseline of Nasri et al. (2023)."""

from soc_core.method.core import Method
from soc_core.published.filters.ekf import Ekf
from soc_core.published.models.circuit import OneRc
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=OneRc,
    filter=Ekf,
    summary="One RC pair as calibrated, and an EKF",
    source="Nasri et al. (2023)",
)
