"""The names of the words of state in the first release, which a snapshot of format 1 holds. Never edit them."""

from collections.abc import Iterator
from functools import cache

from codegen.language import Record
from codegen.language.record import fields, members


def _names(prefix: str, listed: str) -> list[str]:
    """`a:3` is an array of three, and `p::3` a symmetric matrix."""
    names = []
    for entry in listed.split():
        name, *sizes = f"{prefix}{entry}".split(":")
        if len(sizes) == 2:
            names += [f"{name}[{i}][{j}]" for i in range(int(sizes[1])) for j in range(i + 1)]
        else:
            names += [f"{name}[{i}]" for i in range(int(sizes[0]))] if sizes else [name]
    return names


def _observer(model: str, regression: str, coefficients: int, filter_: str) -> list[str]:
    rls = f"coefficients:{coefficients} covariance::{coefficients} fading" if coefficients else ""
    return [
        *_names("core.model.", f"counter.soc counter.carry {model}"),
        *_names("core.identifier.regression.", regression),
        *_names("core.identifier.rls.", rls),
        *_names("core.filter.", filter_),
        *_names("core.", "predicted_v asleep_s trusted tick"),
    ]


def _circuit(pairs: int, coefficients: int, filter_: str = "") -> list[str]:
    model = f"pair_v:{pairs} r0_ohm pair_ohm:{pairs} rates:{pairs} tau_s:{pairs} ocv_shift_v ocv_slope_v"
    regression = f"excited_s last_v last_a over_v inflow_a lagged_v:{pairs} lagged_a:{pairs}" if coefficients else ""
    return _observer(model, regression, coefficients, f"covariance::{pairs + 1} {filter_}")


_WINDOWED = "squares:32 oldest mean_square noise_variance gains:2"
_SAGE_HUSA = "weight state_means:3 state_variances:3 bias_v noise_variance measured"
_ROBUST = """
    counter.soc counter.carry model.pair_a:4 model.side model.age_s resistance.scale resistance.variance
    resistance.drop_v resistance.residual_v filter.state:6 filter.covariance::6 window.samples window.residual_sum_v
    window.drop_sum_v window.residual_v tick counted_soc variance offset_c gain predicted_v r0_ohm unsettled
"""
CORES = {
    "coulomb": _names("core.", "counter.soc counter.carry deviation.soc deviation.carry unseen_variance asleep_s"),
    "ekf": _circuit(1, 0),
    "ffrls-aekf": _circuit(1, 4, _WINDOWED),
    "ffrls-aekf-pid": _circuit(1, 4, f"{_WINDOWED} last_changes:2 older_changes:2"),
    "ffrls-ekf": _circuit(2, 5),
    "ffrls-ukf": _observer("coefficients:6", "excited_s last_a", 6, "covariance::1"),
    "fmrls-pngv-ekf": _circuit(2, 5),
    "pcffrls-aekf": _circuit(2, 5, _SAGE_HUSA),
    "pcffrls-ekf": _circuit(2, 5),
    "pcffrls-mcaekf": _circuit(2, 5, f"{_SAGE_HUSA} random mean_draw"),
    "rls-ekf": _circuit(1, 3),
    "robust": _names("core.", _ROBUST),
}
GAUGE = [
    *_names("sensors.", "current_a voltage_v temperature_c moved_at_a change_a frozen_steps swings late_votes"),
    *_names("", "charge_end.held_steps doubt awake"),
]
DISPLAY = _names("features.display.", "shown.soc shown.carry awake_s cut_off_s")
LIMITS = [
    *_names("features.limits.forecast.model.", "pair_a:4 side age_s"),
    *_names("features.limits.", "discharge.current_a discharge.end_v charge.current_a charge.end_v"),
    *_names("features.limits.", "runtime.steps runtime.current_a runtime.drop_v low_bias_v high_bias_v"),
]


def pack(series: int) -> list[str]:
    shared = "covariance::3 common_v full_soc strain_v turn most_resistive"
    each = f"soc_offset:{series} rate_offset:{series} resistance_offset:{series}"
    return _names("cells.", f"{shared} {each}") if series > 1 else []


def own_core(core: Record) -> list[str]:
    """A user's core as it was: all of the user's own state, and that which our public parts then had."""
    added = tuple(f"{path}{end}" for path in _added_since(core, "") for end in ".[")
    return [f"core.{field.name}" for field in fields(core) if not f"{field.name}.".startswith(added)]


def _added_since(record: Record, path: str) -> Iterator[str]:
    for name, value, _ in members(record):
        declarers = [cls for cls in type(record).__mro__ if name in getattr(cls, "__annotations__", {})]
        if declarers[-1].__module__.startswith("soc_core.") and name not in _public_members():
            yield path + name
        elif isinstance(value, Record):
            yield from _added_since(value, f"{path}{name}.")


@cache
def _public_members() -> set[str]:
    observers = (names for names in CORES.values() if names[-1] == "core.tick")
    return {member for names in observers for name in names for member in name.partition("[")[0].split(".")}
