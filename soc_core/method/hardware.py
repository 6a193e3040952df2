"""The product around the cell, in a datasheet's terms. Each error is one standard deviation over the units made."""

from soc_core.method.settings import Part, Setting

USUAL_OFFSET_C, USUAL_GAIN_ERROR = 0.006, 0.007


class Hardware(Part):
    """The defaults are those of a plain shunt, a microcontroller's own ADC and a thermistor."""

    settings = (
        Setting("current_offset_error_a", USUAL_OFFSET_C, 0.0, 1e4, "The current sensor's offset error", per_ah=True),
        Setting("current_gain_error", USUAL_GAIN_ERROR, 0.0, 0.2, "The current sensor's gain error, as a share"),
        Setting("voltage_error_v", 0.003, 0.0, 0.2, "The error of a cell's measured voltage"),
        Setting("temperature_error_c", 2.0, 0.0, 30.0, "The error of the measured temperature"),
        Setting("wiring_ohm", 0.0, 0.0, 100.0, "The resistance within the sense points that the calibration lacked"),
        Setting("capacity_spread", 0.015, 0.0, 0.5, "The spread of capacity between new cells, as a share"),
        Setting("capacity_fade", 0.25, 0.0, 0.6, "The most capacity that a cell may have lost before the first start"),
    )
