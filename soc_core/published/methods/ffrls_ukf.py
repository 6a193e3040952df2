"""The method of Feng et al."""

from soc_core.method.core import Method
from soc_core.published.filters.ukf import Ukf
from soc_core.published.identifiers.ffrls import Ffrls
from soc_core.published.models.combined import Combined
from soc_core.published.observer import Observer

METHOD = Method(
    core=Observer,
    model=Combined,
    identifier=Ffrls,
    filter=Ukf,
    summary="The Shepherd, Unnewehr and Nernst models combined, found by FFRLS, and a UKF",
    source="Feng et al.",
)
