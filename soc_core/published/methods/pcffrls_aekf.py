"""The second addition of Zhu et al. (2023) to their baseline."""

from soc_core.method.core import Method
from soc_core.published.filters.sage_husa import SageHusaAekf
from soc_core.published.identifiers.ffrls import ProportionalFfrls
from soc_core.published.models.circuit import TwoRc
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=TwoRc,
    identifier=ProportionalFfrls,
    filter=SageHusaAekf,
    summary="pcffrls-ekf with Sage-Husa noise estimation",
    source="Zhu et al. (2023)",
)
