"""The public parts of methods. docs/own-method.md shows how to combine them and how to write more."""

from soc_core.cell.curves import OcvCurve
from soc_core.method.core import Method
from soc_core.published.filters.ekf import Ekf, Expectation, Innovation
from soc_core.published.filters.filter import Filter
from soc_core.published.filters.monte_carlo import MonteCarloAekf, MonteCarloMean
from soc_core.published.filters.pid import PidAekf, PidFeedback
from soc_core.published.filters.sage_husa import SageHusaAekf
from soc_core.published.filters.ukf import Ukf
from soc_core.published.filters.windowed import WindowedAekf
from soc_core.published.identifiers.ffrls import FadingRls, Ffrls, NoiseRls, OcvFfrls, ProportionalFfrls
from soc_core.published.identifiers.identifier import Identifier
from soc_core.published.identifiers.rls import Rls
from soc_core.published.models.circuit import OneRc, TwoRc
from soc_core.published.models.combined import Combined
from soc_core.published.models.model import CellModel
from soc_core.published.models.pngv import Pngv
from soc_core.published.observer import Observer

__all__ = [
    "CellModel", "Combined", "Ekf", "Expectation", "FadingRls", "Ffrls", "Filter", "Identifier",
    "Innovation", "Method", "MonteCarloAekf", "MonteCarloMean", "NoiseRls", "Observer", "OcvCurve", "OcvFfrls", "OneRc",
    "PidAekf", "PidFeedback", "Pngv", "ProportionalFfrls", "Rls", "SageHusaAekf", "TwoRc", "Ukf", "WindowedAekf",
]  # fmt: skip
