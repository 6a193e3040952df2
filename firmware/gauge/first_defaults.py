"""The defaults of the first release, whose gauge.toml did not say which settings were chosen. Never edit them."""

_USUAL = {
    "current_range_a": 0, "taper_c": 0.06,
    "limit_horizon_s": 10, "most_discharge_c": 100, "most_charge_c": 100, "load_average_s": 120,
    # The published methods
    "initial_soc_std": 0.05, "spread_work": 1, "count_error": 0.01, "forgetting": 0.99, "rls_noise_v": 0.005,
    "rls_clip_v": 0.1, "rls_drift": 0.001, "excitation_c": 0.05, "high_pass_s": 300, "low_pass_s": 10,
    "soc_noise": 2e-5, "rc_noise_v": 0.002, "voltage_noise_v": 0.1, "initial_rc_std_v": 0.05, "ocv_along_curve": 1,
    "window_steps": 20, "least_noise_v": 0.03, "pid_limit": 0.1, "soc_margin": 0.2, "curve_std_v": 0.002,
    "alpha": 0.01, "beta": 2, "kappa": 2, "proportional_gain": 0.004, "noise_forgetting": 0.98,
    "most_noise_ratio": 3, "most_mean_ratio": 0.01, "most_bias_v": 0.002, "draws": 1000,
    # robust
    "window_s": 10, "model_error": 0.75, "load_error": 0.13, "outlier_v": 0.04, "recovery_v": 0.03,
    "start_load_c": 0.15, "start_load_std_c": 0.6, "resistance_std": 0.03, "count_std": 0.0045,
    "offset_drift_c": 0.0005, "capacity_drift": 0.002, "offset_std_c": 0.02, "offset_odds": 0.34,
    "ageing_odds": 12, "other_odds": 0.3,
}  # fmt: skip
_BY_METHOD = {
    "coulomb": {"initial_soc_std": 0.02},
    "ffrls-aekf": {"forgetting": 0.999, "rls_noise_v": 0.01, "low_pass_s": 30},
    "ffrls-aekf-pid": {"forgetting": 0.999, "rls_noise_v": 0.01, "low_pass_s": 30},
    "fmrls-pngv-ekf": {"forgetting": 0.993},
    "rls-ekf": {"forgetting": 0.998, "high_pass_s": 1000, "low_pass_s": 20},
    "robust": {"voltage_noise_v": 0.019, "forgetting": 0.996},
}


def first_defaults(method: str) -> dict[str, float]:
    """It also holds settings that this method did not have."""
    return _USUAL | _BY_METHOD.get(method, {})
