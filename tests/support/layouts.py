"""A header and a way to write a row, for each layout. The headers follow documents or public samples."""

from tests.support.logs import state_of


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
    "Maccor in minutes that only its dates show, with auxiliary channels": (
        "Rec\tCyc#\tTestTime\tAmps\tVolts\tMd\tDPT Time\tAux #1\t Units\tAux #2\t Units",
        lambda t, i, v: f"1\t0\t{t / 60:.6f}\t{abs(i)}\t{v}\t{state_of(i)}\t03/19/2024 {clock(t)[:8]}\t1.2\t V\t31\t C",
    ),
    "BioLogic with settings that look like a header": (
        "BT-Lab ASCII FILE\nNb header lines : 5\nlim1_type\tTime\tEcell\t|I|\nlim1_value\t10\t4.2\t50\n"
        "Ns\ttime/s\tEcell/V\tI/mA\tTemperature/°C",
        lambda t, i, v: f"0\t{t}\t{v}\t{-1000 * i}\t31",
    ),
    "Novonix with each line in quotes": (
        '"[Data]"\n"Run Time (h),Current (A),Potential (V),Temperature (°C),Circuit Temperature (°C),Step position"',
        lambda t, i, v: f'"{t / 3600:.7f},{-i},{v},31,23,0"',
    ),
    "Ivium": ("time /s\tI /mA\tE /V\tT /°C", lambda t, i, v: f"{t}\t{-1000 * i}\t{v}\t31"),
    "VESC": (
        "ms_today;input_voltage;temp_mos_max;current_motor;current_in;temp_batt;",
        lambda t, i, v: f"{(86_350_000 + t * 1000) % 86_400_000:.0f};{v};50;{2 * i};{i};31;",
    ),
    "PX4": (
        "timestamp,voltage_v,current_a,temperature,voltage_cell_v[0],voltage_cell_v[1]",
        lambda t, i, v: f"{2e7 + t * 1e6:.0f},{v},{i},31,0.0,0.0",
    ),
    "plain with the cell's temperature after the room's": (
        "Time (s),Voltage (V),Current (A),Ambient temperature (°C),Cell surface temperature (°C)",
        lambda t, i, v: f"{t},{v},{i},20,31",
    ),
    "plain with a date and a clock": (
        "Date,Time,Voltage,Current,Temp",
        lambda t, i, v: f"2024-01-{5 + (t >= 60):02},{clock((86340 + t) % 86400)[:8]},{v},{i},31",
    ),
    "cellgauge": ("time_s,current_a,voltage_v,temperature_c", lambda t, i, v: f"{t},{i},{v},31"),
    "plain": ("millis,vbat_mv,ibat_mA,tempF", lambda t, i, v: f"{t * 1000:.0f},{v * 1000:.0f},{-i * 1000:.0f},87.8"),
    "plain among names that only look right": (
        "Test,i,Cell,Time (s),mA,mV,Temperature (C)_1",
        lambda t, i, v: f"7,{t},3,{t},{i * 1000},{v * 1000},31",
    ),
    "plain with a date": ("Timestamp,T,min,I,U", lambda t, i, v: f"2024-01-05 {clock(t)},31,{t},{i},{v}"),
    "plain in letters": ("t,I,V,T", lambda t, i, v: f"{t},{i},{v},31"),
    "plain in German": ("Zeit [s];Strom [A];Spannung [V];Temperatur [°C]", lambda t, i, v: f"{t};{i};{v};31"),
}
