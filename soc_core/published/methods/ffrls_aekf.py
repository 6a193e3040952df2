"""The baseline of Liu Z. et al. (2021)."""

from soc_core.method.core import Method
from soc_core.published.filters.windowed import WindowedAekf
from soc_core.published.identifiers.ffrls import OcvFfrls
from soc_core.published.models.circuit import OneRc
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=OneRc,
    identifier=OcvFfrls,
    filter=WindowedAekf,
    defaults={"forgetting": 0.999, "low_pass_s": 30, "rls_noise_v": 0.01},
    summary="One RC pair and the OCV found by FFRLS, and an EKF that matches its noise to a window of innovations",
    source="Liu Z. et al. (2021)",
)
