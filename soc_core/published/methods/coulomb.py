"""Charge counting."""

from soc_core.method.core import Method
from soc_core.published.counting import Counting

METHOD = Method(core=Counting, summary="Charge counting: the baseline")
