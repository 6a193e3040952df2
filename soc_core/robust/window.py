"""The mean of what a model misses over a few seconds, with spikes cut off."""

from codegen.language import ONE, ZERO, Record, f32, kernel, u32
from soc_core.method import flags


class Window(Record):
    """Sums over the usable samples since the last measurement."""

    samples: f32
    residual_sum_v: f32
    drop_sum_v: f32
    residual_v: f32  # the last one

    @kernel
    def clear(self) -> None:
        self.samples = ZERO
        self.residual_sum_v = ZERO
        self.drop_sum_v = ZERO

    @kernel
    def add(self, residual_v: f32, drop_v: f32, limit_v: f32) -> u32:
        """Take a sample in. The residual may move by only `limit_v` a step; more raises a flag."""
        move_v = residual_v - self.residual_v
        raised = flags.NONE
        if abs(move_v) > limit_v:
            move_v *= limit_v / abs(move_v)
            raised = flags.OUTLIER
        self.residual_v += move_v
        self.samples += ONE
        self.residual_sum_v += self.residual_v
        self.drop_sum_v += drop_v
        return raised
