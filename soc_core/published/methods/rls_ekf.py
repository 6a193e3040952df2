"""The method of Nasri et al. (2023)."""

from soc_core.method.core import Method
from soc_core.published.filters.ekf import Ekf
from soc_core.published.identifiers.ffrls import NoiseRls
from soc_core.published.models.circuit import OneRc
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=OneRc,
    identifier=NoiseRls,
    filter=Ekf,
    defaults={"forgetting": 0.998, "low_pass_s": 20, "high_pass_s": 1000},
    summary="One RC pair found by RLS with noise terms, and an EKF",
    source="Nasri et al. (2023)",
)
