"""Counting the instructions and modelled cycles of every step while the emulator runs.

Unicorn calls a hook at the start of each straight run of instructions, billions of times over a long log on a core
with no FPU. So the hook is compiled by numba and given to Unicorn as a C function, and it finds the cost of a run as
the difference of two running totals. Addresses are counted in halfwords from the start of flash, called slots here.
"""

import ctypes
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import Any

import numba
import numpy as np
import unicorn
from numpy.typing import NDArray
from unicorn.unicorn_py3.unicorn import uclib

from host_sim.backends.image import FLASH_START, REGION_BYTES, Image
from host_sim.backends.processors import Processor
from host_sim.backends.timing import Instruction

MAX_STEPS = 1024  # in one run of the emulator
_SLOTS = REGION_BYTES // 2 + 1

# A last axis of 2 holds instructions and cycles.
_TALLY = np.dtype(
    [
        ("before", "i8", (_SLOTS, 2)),  # the cost of all the code below a slot
        ("if_taken", "i8", _SLOTS),  # more cycles if the instruction that ends at a slot jumps
        ("is_helper", "i8", _SLOTS),
        ("coverage", "i8", _SLOTS),  # +1 where a run starts and −1 where it ends
        ("charged", "i8", (_SLOTS, 2)),  # jumps and helpers, at the last slot of the gauge's own code that ran
        ("step_costs", "i8", (MAX_STEPS, 2)),
        ("stack_at_entry", "u8", 1),
        *((name, "i8") for name in ("entry", "return_to", "last_end", "caller", "step")),
        *((name, "i8") for name in ("fuel", "fuel_per_step", "stack_register")),
    ]
)


@cache
def _compiled_hook() -> Any:
    stop, read_register = uclib.uc_emu_stop, uclib.uc_reg_read

    @numba.cfunc(numba.void(numba.types.voidptr, numba.uint64, numba.uint32, numba.types.voidptr))
    def on_run(engine: Any, address: Any, size: Any, pointer: Any) -> None:
        tally = numba.carray(pointer, 1, _TALLY)[0]
        start = (np.int64(address) - FLASH_START) >> 1
        end = start + (size >> 1)
        if start < 0 or end >= _SLOTS:
            return
        instructions = tally.before[end, 0] - tally.before[start, 0]
        tally.fuel -= max(instructions, 1)
        if tally.fuel < 0:
            stop(engine)

        if tally.return_to:
            refill = tally.if_taken[tally.last_end] if start != tally.last_end else 0
            tally.step_costs[tally.step % MAX_STEPS, 1] += refill
            tally.charged[tally.caller, 1] += refill
            if start == tally.return_to:
                tally.return_to = 0
                tally.step += 1
                tally.fuel = tally.fuel_per_step
        elif start == tally.entry:
            tally.return_to = tally.last_end  # the run before this one ended with the call
            read_register(engine, tally.stack_register, tally.stack_at_entry.ctypes)
        tally.last_end = end

        if tally.return_to:
            cycles = tally.before[end, 1] - tally.before[start, 1]
            tally.step_costs[tally.step % MAX_STEPS, 0] += instructions
            tally.step_costs[tally.step % MAX_STEPS, 1] += cycles
            if tally.is_helper[start]:
                tally.charged[tally.caller, 0] += instructions
                tally.charged[tally.caller, 1] += cycles
            else:
                tally.coverage[start] += 1
                tally.coverage[end] -= 1
                tally.caller = end - 1

    return on_run


def slot(address: int) -> int:
    return (address - FLASH_START) // 2


class Meter:
    """Counts from the first instruction of the step function to its return, and stops code that runs on and on."""

    def __init__(self, engine: unicorn.Uc, image: Image, processor: Processor, step_address: int) -> None:
        self._memory = np.zeros(1, _TALLY)
        self._tally = tally = self._memory[0]
        self._step_slot = slot(step_address)
        tally["stack_register"] = processor.architecture.stack_pointer
        listing = [*image.instructions(processor.architecture)]
        listing.append((listing[-1][0] + 4, Instruction("", "")))
        self._costs = np.zeros((slot(listing[-1][0]) + 1, 2), np.int64)
        for (address, instruction), (next_address, following) in pairwise(listing):
            cost = processor.timing(instruction, following)
            self._costs[slot(address)] = 1, cost.cycles
            tally["if_taken"][slot(address) + 1 : slot(next_address) + 1] = cost.if_taken
        tally["before"][1 : len(self._costs) + 1] = self._costs.cumsum(axis=0)
        # The Python binding takes only Python callbacks.
        handle = ctypes.c_size_t()
        hook, tally_address = _compiled_hook().address, self._memory.ctypes.data
        if status := uclib.uc_hook_add(
            engine._uch, ctypes.byref(handle), unicorn.UC_HOOK_BLOCK, hook, tally_address, 1, 0
        ):
            raise unicorn.UcError(status)

    def arm(self, fuel: int, count_steps: bool) -> None:
        """Prepare for one run of the emulator, in which a step, or else the whole run, may take `fuel` instructions."""
        tally = self._tally
        tally["entry"] = self._step_slot if count_steps else -1
        tally["fuel"] = tally["fuel_per_step"] = fuel
        tally["step"] = tally["return_to"] = 0
        tally["step_costs"] = 0

    @property
    def ran_out(self) -> bool:
        return bool(self._tally["fuel"] < 0)

    @property
    def stack_at_entry(self) -> int:
        """The stack pointer as the last step began."""
        return int(self._tally["stack_at_entry"][0])

    def step_costs(self) -> NDArray[np.int64]:
        """Instructions and cycles of each step that ended since `arm`."""
        return np.array(self._tally["step_costs"][: self._tally["step"]])

    def charge_helpers_to(self, own_code: Iterable[tuple[int, int]]) -> None:
        """From now on, charge what lies outside these address ranges to the instruction that called it."""
        self._tally["is_helper"][: len(self._costs)] = 1
        for start, end in own_code:
            self._tally["is_helper"][slot(start) : slot(end)] = 0

    def slot_costs(self) -> NDArray[np.int64]:
        """Instructions and cycles spent at each slot, over all steps so far."""
        executions = self._tally["coverage"][: len(self._costs)].cumsum()
        return np.array(executions[:, None] * self._costs + self._tally["charged"][: len(self._costs)])
