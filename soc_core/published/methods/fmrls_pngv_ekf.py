"""The method of Liu D. et al. (2021)."""

from soc_core.method.core import Method
from soc_core.published.filters.ekf import Ekf
from soc_core.published.identifiers.ffrls import FadingRls
from soc_core.published.models.pngv import Pngv
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=Pngv,
    identifier=FadingRls,
    filter=Ekf,
    defaults={"forgetting": 0.993},
    summary="The improved PNGV circuit found by fading-memory RLS, and an EKF",
    source="Liu D. et al. (2021)",
)
