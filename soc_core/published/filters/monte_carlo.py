"""The Monte Carlo mean of Zhu et al. (2023)."""

import math
from typing import ClassVar, Final

from codegen.language import ONE, ZERO, clamp, f32, kernel, sqrt, u32
from soc_core.method.settings import Setting, Setup
from soc_core.published.filters.ekf import Ekf
from soc_core.published.filters.sage_husa import SageHusaAekf
from soc_core.published.models.model import CellModel

# The sum of a random word's four bytes is close to normal.
DRAW_MEAN = f32(4 * 255 / 2)
DRAW_STD = f32(math.sqrt(4 * (256**2 - 1) / 12))
FIRST_RANDOM = u32(0x9E3779B9)
EVEN_BYTES = u32(0x00FF00FF)


class MonteCarloMean(Ekf):
    """Reports the mean of draws from the posterior SOC. Name it before another Kalman filter to add it to that one."""

    settings: ClassVar[tuple[Setting, ...]] = (
        Setting("draws", 1000, 1, 10_000, "How many samples of the SOC are averaged at each step"),
    )

    draws: Final[int]
    random: u32
    mean_draw: f32  # in standard deviations

    def __init__(self, setup: Setup, model: CellModel) -> None:
        super().__init__(setup, model)
        self.draws = int(setup["draws"])

    @kernel
    def conclude(self) -> None:
        """Draw with a xorshift generator, whose integers are the same on every target."""
        random = self.random if self.random != 0 else FIRST_RANDOM
        total = u32(0)
        for _ in range(self.draws):
            random ^= u32(random << 13)
            random ^= random >> 17
            random ^= u32(random << 5)
            halves = u32((random & EVEN_BYTES) + ((random >> 8) & EVEN_BYTES))
            total = u32(total + (halves >> 16) + (halves & u32(0xFFFF)))
        self.random = random
        self.mean_draw = (f32(total) / f32(self.draws) - DRAW_MEAN) / DRAW_STD

    @kernel
    def soc(self, model: CellModel) -> f32:
        """The draws do not enter the state, where their noise would add up. An empty or a full cell reads so."""
        soc = model.counter.soc
        if ZERO < soc < ONE:
            soc = clamp(soc + self.mean_draw * sqrt(self.soc_variance()), ZERO, ONE)
        return soc


class MonteCarloAekf(MonteCarloMean, SageHusaAekf):
    """The Sage-Husa filter with the Monte Carlo mean."""
