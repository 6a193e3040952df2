"""The headers follow each format's documents or public samples; the numbers are made up."""

import json

import numpy as np
import pytest

from codegen.errors import CellgaugeError
from host_sim.logs.reader import inspect_log, read_log
from host_sim.logs.resample import resample
from tests.support.logs import SAMPLES, VOLTAGE_V, assert_is_the_log, state_of, text_of
from tests.support.needs import DATA, needs_data


def clock(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


LAYOUTS = {
    "Arbin": (
        "Data Point,Date Time,Test Time (s),Step Time (s),Step Index,Current (A),Voltage (V),dV/dt (V/s),"
        "Aux_Voltage_1 (V),Aux_Temperature_1 (C),Aux_dT/dt_1 (C/s)",
        lambda t, i, v: f'{t + 1:.0f},"\t09/02/2024 {clock(t)}",{t},{t % 10},{t // 10},{-i},{v},0,1.1,31,0',
    ),
    "Digatron": (
        "Battery Name,HG2\nNominal Voltage, 3.7\n\n\0\nTime Stamp,Status,Prog Time,Step Time,Voltage,Current,"
        "Temperature,\n,,,,[V],[mA],[C],",
        lambda t, i, v: (
            f"1/2/2018 {clock(t + 3600)[:8]} PM,TABLE,{clock(t + 99 * 3600)},{clock(t % 10)},{v},{-1000 * i},31,"
        ),
    ),
    "Digatron with milliseconds labelled as seconds": (
        "Step,Timestamp,Program Duration#s,Step Duration#s,Voltage#V,Current#A,Tenv#degC,T1#degC",
        lambda t, i, v: f"1,2025-06-06 {clock(t)}+02:00,{t * 1000},0,{v},{-i},20,31",
    ),
    "Maccor": (
        "Today's Date\t03/28/2022\nDate of Test:\t08/23/2021\n"
        "Rec#\tCyc#\tStep\tTestTime\tStepTime\tmAmps\tVolts\tState\tES\tTemp 1",
        lambda t, i, v: (
            f"1\t0\t1\t  {(t + 86340) // 86400:.0f}d {clock((t + 86340) % 86400)}\t  0d 00:00:00.00"
            f"\t{abs(i) * 1000}\t{v}\t{state_of(i)}\t0\t31"
        ),
    ),
    "Maccor in minutes": (
        "Rec#\tTest (Min)\tStep (Min)\tAmps\tVolts\tState\tTemp 1",
        lambda t, i, v: f"1\t{t / 60}\t0\t{abs(i)}\t{v}\t{state_of(i)}\t31",
    ),
    "Neware": (
        "DataPoint,Step Type,Time,Total Time,Current(mA),Voltage(V),Date,T1(℃)",
        lambda t, i, v: (
            f"1,{state_of(i, 'CC DChg', 'CCCV Chg', 'Rest')},{clock(t % 10)},{clock(t)},{-1000 * i},{v},"
            f"2024-01-05 {clock(t)[:8]},31"
        ),
    ),
    "Neware in layers, with only a step time": (
        "Cycle ID,Cap_Chg(mAh)\n,Step ID,Step Type,Step Time,Cap(mAh),Energy(mWh)\n"
        ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA),Temperature(C),Realtime",
        lambda t, i, v: (
            ("1,50,49,0:01:00,2,3\n,1,Rest,0:00:10.000,5,17\n" if t % 10 == 0 else "")
            + f",,1,{clock(t % 10 + 1)},{v},{-1000 * i},31,2024-01-05 {clock(t)[:8]}"
        ),
    ),
    "BioLogic": (
        "BT-Lab ASCII FILE\nNb header lines : 5\nEcell ctrl range : min = 0,00 V, max = 9,00 V\n\n"
        "mode\tox/red\ttime/s\tcontrol/V/mA\tEcell/V\t<I>/mA\tstep time/s\tTemperature/°C\t",
        lambda t, i, v: f"1\t0\t{t:E}\t9\t{v:E}\t{-1000 * i:E}\t0\t3.1E+001".replace(".", ","),
    ),
    "Battery Data Format": (
        "Test Time / s,Voltage / V,Current / A,Unix Time / s,Ambient Temperature / degC,Surface Temperature T1 / degC",
        lambda t, i, v: f"{t},{v},{-i},{1.7e9 + t},20,31",
    ),
    "Battery Data Format by machine names": (
        "test_time_second,voltage_volt,current_ampere,temperature_t1_celsius",
        lambda t, i, v: f"{t},{v},{-i},31",
    ),
    "PyBaMM": (
        "Time [h],Current [A],Battery voltage [V],Voltage [V],X-averaged cell temperature [K],Cycle",
        lambda t, i, v: f"{t / 3600},{i},{2 * v},{v},304.15,0",
    ),
    "plain": ("millis,vbat_mv,ibat_mA,tempF", lambda t, i, v: f"{t * 1000:.0f},{v * 1000:.0f},{-i * 1000:.0f},87.8"),
    "plain among names that only look right": (
        "Test,i,Cell,Time (s),mA,mV,Temperature (C)_1",
        lambda t, i, v: f"7,{t},3,{t},{i * 1000},{v * 1000},31",
    ),
    "plain with a date": ("Timestamp,T,min,I,U", lambda t, i, v: f"2024-01-05 {clock(t)},31,{t},{i},{v}"),
    "plain in letters": ("t,I,V,T", lambda t, i, v: f"{t},{i},{v},31"),
    "plain in German": ("Zeit [s];Strom [A];Spannung [V];Temperatur [°C]", lambda t, i, v: f"{t};{i};{v};31"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_is_read_with_no_options(name, tmp_path):
    path = tmp_path / "log.txt"
    path.write_text(text_of(*LAYOUTS[name]), encoding="utf-8")
    reading = inspect_log(path)
    assert name.startswith(reading.layout)
    assert_is_the_log(reading.log, temperature_c=31)


@pytest.mark.parametrize(
    "names", ["voltage_v_2,voltage_v_1,voltage_v_3", "Cell 2 (V),Cell 1 (V),Cell 3 (V)", "vcell1,vcell0,vcell2"]
)
def test_a_pack_log_gives_its_cells_in_order_and_not_their_sum(read, names):
    log = read(text_of(f"time_s,current_a,voltage,{names}", lambda t, i, v: f"{t},{i},11,{v + 0.1},{v},{v + 0.2}"))
    assert log.voltage_v == pytest.approx(VOLTAGE_V[:, None] + [0, 0.1, 0.2])
    assert log.samples().shape == (len(SAMPLES), 5)


def test_options_name_columns_that_are_not_known(read):
    text = text_of("clk_ms,shunt (mA),adcMv,x", lambda t, i, v: f"{t * 1000},{i * 1000},{v * 1000},304.15")
    with pytest.raises(CellgaugeError, match=r"drive.csv, line 1: .*'clk_ms'.*\n.*--time-column"):
        read(text)
    columns = {"time_column": "clk_ms", "current_column": "SHUNT", "voltage_column": "adcMv", "temperature_column": "4"}
    assert_is_the_log(read(text, **columns, temperature_unit="K"), temperature_c=31)


def test_a_log_with_no_header_is_read_by_column_numbers(read):
    text = text_of().partition("\n")[2]
    with pytest.raises(CellgaugeError, match="no header"):
        read(text)
    assert_is_the_log(read(text, time_column="1", current_column="2", voltage_column="3"))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time_s,current_a,voltage_v,voltage_v", "could be the voltage"),
        ("time_s,current_a,voltage_v_1,voltage_v_3", "numbered 1, 3"),
        ("time_s,Current (C),voltage_v,x", "no column of current"),
        ("time,current,voltage,x\ns,cA,V,-", "'ca' is not a known unit"),
    ],
)
def test_an_unclear_header_is_refused(read, header, message):
    with pytest.raises(CellgaugeError, match=message):
        read(text_of(header, lambda t, i, v: f"{t},{i},{v},{v}"))


def raw_files():
    expected = DATA / "raw" / "expected.json"
    return json.loads(expected.read_text()).items() if expected.exists() else [("", {})]


@needs_data
@pytest.mark.parametrize(("name", "expected"), raw_files())
def test_a_published_cycler_file_converts_to_its_known_figures(cli, tmp_path, name, expected):
    assert cli("convert", DATA / "raw" / name, "--output", tmp_path / "out.csv").status == 0
    time_s, current_a, voltage_v = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
    assert time_s[-1] - time_s[0] == pytest.approx(expected["duration_s"], abs=1)
    assert np.diff(time_s) @ current_a[1:] / 3600 == pytest.approx(expected["net_ah_out"], abs=0.01)
    assert (voltage_v.min(), voltage_v.max()) == pytest.approx((expected["v_min"], expected["v_max"]), abs=0.001)


@needs_data
def test_the_discharges_that_a_pulse_test_left_out_come_from_its_counter():
    from scipy.io import loadmat

    path = DATA / "raw" / "digatron_hppc_25c.mat"
    counter_ah = loadmat(path, simplify_cells=True)["meas"]["Ah"]
    assert read_log(path).charge_out_ah()[-1] == pytest.approx(-counter_ah[-1], abs=0.01)


@needs_data
def test_a_raw_drive_cycle_at_10_hz_resamples_to_the_cleaned_logs_one_second_means():
    raw = resample(read_log(DATA / "raw" / "digatron_us06_25c.mat"), 1.0)
    cleaned = read_log(DATA / "panasonic-18650pf" / "test" / "us06_25c.csv")  # it starts at the end of the first second
    assert np.abs(raw.current_a[1:] - cleaned.current_a).mean() < 0.002
    assert np.abs(raw.voltage_v[1:] - cleaned.voltage_v).mean() < 0.0002
