"""The method of Zhu et al. (2023)."""

from soc_core.method.core import Method
from soc_core.published.filters.monte_carlo import MonteCarloAekf
from soc_core.published.identifiers.ffrls import ProportionalFfrls
from soc_core.published.models.circuit import TwoRc
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=TwoRc,
    identifier=ProportionalFfrls,
    filter=MonteCarloAekf,
    summary="pcffrls-aekf, reporting the mean of draws from the posterior",
    source="Zhu et al. (2023)",
)
