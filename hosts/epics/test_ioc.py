"""A real IOC, through real Channel Access and pvAccess clients. `.ci/run epics` runs this."""

import dataclasses
import math
import time

import epics
import numpy as np
import pytest
from ioc import probe, running, wait_until
from p4p.client.thread import Context

import fidfreq
from fidfreq import simulate

PROBES, NO_ALARM, MINOR, MAJOR, INVALID = 378, 0, 1, 2, 3
UNITS = {
    "Frequency": "Hz",
    "Error": "Hz",
    "Field": "T",
    "FieldError": "T",
    "Amplitude": "V",
    "T2Star": "s",
}
SHOTS = simulate.standard(np.linspace(40e3, 60e3, PROBES), noise=0.0016, seed=1)
X = SHOTS.samples[100]
DIGITISERS = """
record(waveform, "ADC:W") { field(FTVL, "DOUBLE") field(NELM, "8192")
  field(SDIS, "ADC:Fault MS") field(DISV, "9") }
record(waveform, "ADC:U") { field(FTVL, "UCHAR") field(NELM, "4096") }
record(waveform, "ADC:S") { field(FTVL, "CHAR") field(NELM, "4096") }
record(waveform, "ADC:N") { field(FTVL, "DOUBLE") field(NELM, "4096") field(FLNK, "ADC:Count") }
record(calc, "ADC:Count") { field(CALC, "VAL+1") }
record(ao, "ADC:Fault") { field(HIHI, "1") field(HHSV, "INVALID") field(VAL, "0")
  field(PINI, "YES") }
"""


@pytest.fixture(scope="module")
def pva(tmp_path_factory):
    lines = [probe(f"P=P{i}:,RATE=1e6,T0=3e-4,REFERENCE=61.74e6") for i in range(PROBES)]
    lines += [probe(f"P={name}:,RATE=1e6,T0=3e-4,REFERENCE=61.74e6,NELM=8192") for name in "ABCDE"]
    lines += [probe("P=IQ:,RATE=1e6,IQ=1,NELM=8192,REFERENCE=1e6,SIDEBAND=1,GAMMA=1e6")]
    lines += [probe("P=LINKED:,RATE=1e6,INP=E:Waveform CP,TSE=-2,METHOD=5"), probe("P=BAD:,RATE=0")]
    (digitisers := tmp_path_factory.mktemp("db") / "adc.db").write_text(DIGITISERS)
    lines += [f'dbLoadRecords("{digitisers}")']
    lines += [probe(f"P={p}:,RATE=1e6,T0=3e-4,INP=ADC:{p} CP,TSE=-2") for p in ("W", "U", "S")]
    lines += [probe("P=N:,RATE=1e6,T0=3e-4,INP=ADC:N CP,COUNTER=ADC:Count")]
    with running(lines), Context("pva", nt=False) as context:
        yield context
        epics.ca.finalize_libca()


def put(name, value):
    assert epics.caput(name, value, wait=True, connection_timeout=30) == 1


def get(name, form="time"):
    pv = epics.get_pv(name, connect=True, timeout=30, auto_monitor=False)
    return pv.get_with_metadata(form=form, use_monitor=False, timeout=30)


def status(prefix):
    found = get(f"{prefix}:Status")
    return found["severity"], bytes(found["value"]).rstrip(b"\0").decode()


def assert_measures(prefix, x, rate=1e6, **options):
    put(f"{prefix}:Waveform", x)
    result = fidfreq.extract(x, rate, **{"t0": 3e-4, **options})
    field = result.field("shielded_proton", reference=61.74e6)
    values = (
        result.frequency,
        result.error,
        *field,
        result.amplitude,
        result.t2_star,
        result.flags,
    )
    severity = NO_ALARM if not result.flags else MINOR if result.ok else INVALID
    stamp = get(f"{prefix}:Waveform")["timestamp"]
    for name, value in zip([*UNITS, "Flags"], values, strict=True):
        found = get(f"{prefix}:{name}")
        assert np.array_equal(found["value"], value, equal_nan=True), name
        assert (found["severity"], found["timestamp"]) == (severity, stamp), name
    return severity


def test_the_simulated_probe_of_the_start_up_script(pva):
    wait_until(lambda: get("FID:Frequency")["severity"] == NO_ALARM)
    assert abs(get("FID:Frequency")["value"] - 50e3) < 6 * get("FID:Error")["value"] < 6


def test_values_units_and_alarms_are_pythons(pva):
    assert assert_measures("A", X) == NO_ALARM
    assert {name: get(f"A:{name}", "ctrl")["units"] for name in UNITS} == UNITS
    assert assert_measures("A", np.clip(X, -0.5, 0.5)) == MINOR
    assert assert_measures("A", np.random.default_rng(1).normal(0, 1, 4096)) == INVALID  # dead
    assert assert_measures("A", X) == NO_ALARM


def test_the_length_may_change(pva):
    for x in (X, X[:2500], np.r_[X, X[-1000:]], X):
        assert assert_measures("B", x) != INVALID
    put("B:Waveform", X[:5])
    assert get("B:Frequency")["severity"] == INVALID
    assert assert_measures("B", X) == NO_ALARM
    wait_until(lambda: status("B") == (NO_ALARM, "OK"))


def test_settings_change_while_it_runs(pva, tmp_path):
    for name, value in {"SampleRate": 2e6, "T0": 1.5e-4, "BandLow": 7e4, "BandHigh": 13e4}.items():
        put(f"C:{name}", value)
    options = {"t0": 1.5e-4, "band": (7e4, 13e4)}
    for method in ("baseband", "adaptive", "damped_sine"):
        put("C:Method", method)
        assert_measures("C", X, 2e6, method=method, **options)
    put("C:Method", "hilbert")
    put("C:Effort", "quick")
    k = np.arange(4096)
    crosstalk = X + 0.3 * np.exp(-k / 600) * np.cos(0.33 * k) * (k >= 300)
    assert assert_measures("C", crosstalk, 2e6, effort="quick", **options) == MINOR
    for name, value in {"SampleRate": 1e6, "T0": 3e-4, "Effort": 0}.items():
        put(f"C:{name}", value)
    put("C:BandLow", math.nan)
    put("C:BandHigh", math.nan)
    template = fidfreq.Template.learn(dataclasses.replace(SHOTS, samples=SHOTS.samples[:40]))
    template.save(tmp_path / "a.template")
    put("C:TemplateFile", str(tmp_path / "a.template"))
    assert assert_measures("C", X, template=template) == NO_ALARM
    put("C:TemplateFile", "")
    assert_measures("C", X)


@pytest.mark.parametrize(
    ("name", "bad", "good", "cause"),
    [
        ("SampleRate", -1, 1e6, "sample_rate"),
        ("BandLow", 9e5, math.nan, "band"),
        ("T0", 1.0, 3e-4, "t0"),
        ("Gamma", 0, 42.57638543e6, "Gamma"),
        ("TemplateFile", "absent.template", "", "cannot be opened"),
        ("TemplateFile", "st.cmd", "", "template"),
    ],
)
def test_a_refused_setting_gives_the_results_an_alarm(pva, name, bad, good, cause):
    put(f"D:{name}", bad)
    severity, message = status("D")
    assert (severity, cause in message) == (MAJOR, True), message
    put("D:Waveform", X)
    assert {get(f"D:{result}")["severity"] for result in UNITS} == {MAJOR}
    put(f"D:{name}", good)
    assert status("D") == (NO_ALARM, "OK")
    assert assert_measures("D", X) == NO_ALARM


def followed(probe_name, x):
    """The result for a waveform that a digitiser's record holds."""
    put(f"ADC:{probe_name}", x)
    stamp = get(f"ADC:{probe_name}")["timestamp"]
    wait_until(lambda: get(f"{probe_name}:Frequency")["timestamp"] == stamp)
    found = get(f"{probe_name}:Frequency")
    return found["value"], found["severity"]


def test_the_alarm_of_a_digitiser_is_passed_on(pva):
    put("ADC:Fault", 1)
    assert followed("W", X)[1] == INVALID
    put("ADC:Fault", 0)
    assert followed("W", X)[1] == NO_ALARM


def test_a_waveform_that_was_cut_has_an_alarm(pva):
    assert [followed("W", x)[1] for x in (np.r_[X, X[-9:]], X)] == [MAJOR, NO_ALARM]


@pytest.mark.parametrize(("name", "dtype", "middle"), [("U", "u1", 128), ("S", "i1", 0)])
def test_bytes_keep_their_sign(pva, name, dtype, middle):
    x = np.round(middle + 100 * X).astype(dtype)
    expected = fidfreq.extract(x.astype(float), 1e6, t0=3e-4)
    assert followed(name, x.view("u1")) == (expected.frequency, NO_ALARM)


def test_a_burst_is_counted(pva):
    def counts():
        return [get(f"N:{name}")["value"] for name in ("Skipped", "Repeated")]

    put("ADC:N", X)
    wait_until(lambda: get("N:Frequency")["severity"] == NO_ALARM)
    assert counts() == [0, 0]
    put("N:Waveform.PROC", 1)  # as a queued scan does, after the latest waveform has been taken
    assert (counts(), get("N:Frequency")["severity"]) == ([0, 1], MINOR)
    put("N:Waveform.DISA", 1)  # as if the IOC were busy
    for x in SHOTS.samples[:3]:
        put("ADC:N", x)
        time.sleep(0.05)
    put("N:Waveform.DISA", 0)
    put("ADC:N", X)
    time.sleep(0.05)
    put("N:Waveform.PROC", 1)  # by now the counter has come too
    assert counts()[0] == 3


def test_without_any_good_settings_there_is_no_result(pva):
    put("BAD:Waveform", X)
    assert (status("BAD")[0], get("BAD:Frequency")["severity"]) == (MAJOR, INVALID)


def test_iq_and_the_lower_sideband(pva):
    z = simulate.fid(-20e3, t2=2e-3, iq=True, noise=0.01, seed=1).samples
    put("IQ:Waveform", z.view(float))
    assert get("IQ:Field")["value"] == (1e6 - fidfreq.extract(z, 1e6).frequency) / 1e6


def test_a_linked_waveform_brings_its_time_stamp(pva):
    put("E:Waveform", X)
    expected = fidfreq.extract(X, 1e6, method="adaptive").frequency
    wait_until(lambda: get("LINKED:Frequency")["value"] == expected)
    assert get("LINKED:Frequency")["timestamp"] == get("E:Waveform")["timestamp"]


def test_all_probes_of_one_ioc_through_pvaccess(pva):
    x = SHOTS.samples.copy()
    x[7] = 0
    names = {part: [f"P{i}:{part}" for i in range(PROBES)] for part in ("Waveform", "Frequency")}
    pva.put(names["Waveform"], list(x), timeout=60, wait=True)
    waveforms, found = (pva.get(each, timeout=60) for each in names.values())
    result = fidfreq.extract(x, 1e6, t0=3e-4)
    assert np.array_equal([pv.value for pv in found], result.frequency, equal_nan=True)
    severities = np.where(result.ok, MINOR * (result.flags != 0), INVALID)
    assert [pv.alarm.severity for pv in found] == severities.tolist()
    assert (severities[7], np.count_nonzero(severities) < 8) == (INVALID, True)
    assert [pv.timeStamp.todict() for pv in found] == [pv.timeStamp.todict() for pv in waveforms]
    assert found[0].display.units == "Hz"
