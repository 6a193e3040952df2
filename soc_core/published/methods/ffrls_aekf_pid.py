"""The method of Liu Z. et al. (2021)."""

from dataclasses import replace

from soc_core.published.filters.pid import PidAekf
from soc_core.published.methods import ffrls_aekf

METHOD = replace(ffrls_aekf.METHOD, filter=PidAekf, summary="ffrls-aekf with PID feedback of the innovation")
