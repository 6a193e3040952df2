"""The cell's state of health."""

from typing import Any

from codegen.errors import CellgaugeError
from codegen.language import Record, f32, kernel
from soc_core.gauge.features.feature import Feature, Status
from soc_core.method.core import Core
from soc_core.method.settings import Setup


class HealthOutput(Record):
    capacity_ratio: f32  # against the calibrated cell, so 0.8 has lost a fifth
    capacity_ratio_std: f32
    resistance_ratio: f32
    resistance_ratio_std: f32


class HealthReport(Feature):
    """Hands on what the estimator has learned."""

    outputs = HealthOutput

    def __init__(self, setup: Setup, core: Core, series: int) -> None:
        if type(core).health is Core.health:
            raise CellgaugeError(
                "This method does not learn the cell's health. Use --method robust, or leave health out."
            )

    @kernel
    def update(self, status: Status, core: Core, out: Any) -> None:
        health = core.health()
        out.capacity_ratio = health.capacity
        out.capacity_ratio_std = health.capacity_std
        out.resistance_ratio = health.resistance
        out.resistance_ratio_std = health.resistance_std
