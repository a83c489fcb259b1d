"""The register map: its codings, its refusals, and `ems check`."""

import csv
import json
import re
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from interfaces.errors import UsageError
from interfaces.files.documents import bundled, read_plant, read_register_map
from interfaces.modbus.point import DoesNotFit, NoValue
from interfaces.modbus.register_map import RegisterMap, RegisterType
from interfaces.modbus.review import complete_map, register_warnings
from interfaces.modbus.wiring import RegisterWiring
from tests.builders import genset, plant

SHIP = plant(genset())
LOAD = "pms.aux_load_kw: {device: a, address: 0}"
KEY = "{device: a, address: 1, values: {true: 1, false: 2}, on_change: true}"
SHARED_WORD = (
    "heartbeat: {device: a, address: 1, bit: 15}, gensets.dg1.run: {device: a, address: 1, bit: 0%s}"
)


def load_point(device=None, **register):
    read = {"pms.aux_load_kw": {"device": "a", "address": 0, **register}}
    document = {"format": 1, "devices": {"a": device or {}}, "read": read}
    return RegisterWiring(RegisterMap.model_validate(document), SHIP).reads["pms.aux_load_kw"][0]


@pytest.fixture
def from_file(tmp_path, ferry):
    def read(read=LOAD, write="", device=""):
        text = f"format: 1\ndevices: {{a: {{{device}}}}}\nread: {{{read}}}\nwrite: {{{write}}}\n"
        (tmp_path / "map.yaml").write_text(text)
        return read_register_map(tmp_path / "map.yaml", ferry)

    return read


@pytest.mark.parametrize(
    ("register", "words", "value"),
    [
        ({}, (40000,), 40000),
        ({"type": "s16", "scale": 0.1}, (0xFFFD,), -0.3),
        ({"type": "s16"}, (0xFFFF,), -1),
        ({"type": "u32"}, (0x0001, 0x86A0), 100_000),
        ({"type": "s32", "word_order": "low_first", "scale": 0.001}, (0x7960, 0xFFFE), -100),
        ({"type": "f32"}, (0x4437, 0xE000), 735.5),
        ({"type": "f32", "word_order": "low_first"}, (0xE000, 0x4437), 735.5),
        ({"scale": 0.5, "offset": -1000}, (100,), -950),
        ({"type": "sm16", "scale": 0.1}, (0x807B,), -12.3),
        ({"type": "sm16"}, (0x007B,), 123),
        ({"type": "sm32", "word_order": "low_first"}, (0x86A0, 0x8001), -100_000),
        ({"type": "f32", "byte_order": "low_first"}, (0x3744, 0x00E0), 735.5),
        ({"type": "f32", "byte_order": "low_first", "word_order": "low_first"}, (0x00E0, 0x3744), 735.5),
        ({"type": "s16", "byte_order": "low_first"}, (0xFDFF,), -3),
        ({"type": "u64"}, (0, 0x0002, 0x540B, 0xE400), 1e10),
        ({"type": "s64", "word_order": "low_first"}, (0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF), -2),
        ({"type": "f64"}, (0x4086, 0xFC00, 0, 0), 735.5),
        ({"bit": [4, 5]}, (0b100000,), 2),
    ],
)
def test_each_coding_both_ways(register, words, value):
    point = load_point(**register)
    assert (point.decode(words), point.encode(value)) == (value, words)


@pytest.mark.parametrize(
    ("device", "register", "lacking", "good"),
    [
        ({}, {}, (0xFFFF,), (0x8000,)),
        ({}, {"type": "s16"}, (0x8000,), (0x7FFF,)),
        ({}, {"type": "s32"}, (0x8000, 0), (0, 0x8000)),
        ({}, {"type": "f32"}, (0x7FC0, 0), (0, 0)),
        ({}, {"type": "f64"}, (0x7FF8, 0, 0, 0), (0, 0, 0, 0)),
        ({}, {"type": "u64"}, (0xFFFF,) * 4, (0, 0, 0xFFFF, 0xFFFF)),
        ({"not_available": ["0xFFFFFFFF"]}, {"type": "s64"}, (0x8000, 0, 0, 0), (0, 0, 0xFFFF, 0xFFFF)),
        ({}, {"type": "sm16"}, (0xFFFF,), (0x8001,)),
        ({}, {"type": "s16", "not_available": -1}, (0xFFFF,), (0x8000,)),
        ({"not_available": ["0x8000"]}, {}, (0x8000,), (0xFFFF,)),
        ({"not_available": ["0x8000"]}, {"type": "s32"}, (0x8000, 0), (0, 0x8000)),
        ({"not_available": "top_eight"}, {}, (0xFFF8,), (0xFFF7,)),
        ({"not_available": "top_eight"}, {"type": "s16"}, (0x7FF8,), (0xFFF8,)),
        ({"not_available": "top_eight"}, {"type": "s32"}, (0x7FFF, 0xFFFD), (0x7FFF, 0xFFF7)),
    ],
)
def test_codes_for_no_value(device, register, lacking, good):
    point = load_point(device, **register)
    assert point.encode(point.decode(good)) == good
    with pytest.raises(NoValue):
        point.decode(lacking)


@given(
    st.sampled_from(get_args(RegisterType)),
    st.sampled_from([1, 0.1, -0.001, 10]),
    st.floats(-1e11, 1e11) | st.floats(-7e4, 7e4),
)
def test_a_value_comes_back_or_is_refused_and_is_never_wrapped(kind, scale, value):
    point = load_point(type=kind, scale=scale)
    low, high = point.span
    try:
        back = point.decode(point.encode(value))
    except DoesNotFit:
        assert not low + abs(scale) < value < high - abs(scale)
    else:
        assert back == approx(value, abs=0.51 * abs(scale), rel=1e-6)


def test_a_devices_codes_for_no_value_refuse_no_setpoint(from_file):
    write = "batteries.bat1.power_kw: {device: a, address: 1, type: s16}"
    assert from_file(write=write, device="not_available: 0xFFFF").writes[0].encode(-1) == (0xFFFF,)


def test_a_file_may_have_hexadecimal_and_bare_flags(from_file):
    running = "pms.gensets.dg1.running: {device: a, address: 0x0400, values: {0x03: yes, 0: off}}"
    command = (
        "gensets.dg1.run: {device: a, address: 4104, values: {true: [0x8B79, 29830], false: [35700, 29835]}}"
    )
    wiring = from_file(f"{LOAD}, {running}", command)
    (point,) = wiring.reads["pms.gensets.dg1.running"]
    assert (point.address, point.decode([3]), point.decode([0])) == (1024, True, False)
    assert wiring.writes[0].encode(True) == (35705, 29830)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ({"read": "pms.aux_load: {device: a, address: 0}"}, "line 3.*did you mean 'aux_load_kw'"),
        ({"read": "pms.aux_load_kw: {device: b, address: 0}"}, "unknown device 'b'"),
        ({"read": "pms.gensets.dg1.running: {device: a, address: 0}"}, "'pms.aux_load_kw' is missing"),
        ({"read": "pms.aux_load_kw: {device: a, address: 65535, type: u32}"}, "second word"),
        ({"read": "pms.aux_load_kw: {device: a, address: 0, bit: 16}"}, "no bit 16"),
        ({"read": "pms.aux_load_kw: {device: a, address: 0, scale: 0}"}, "may not be zero"),
        ({"read": "pms.aux_load_kw: {device: a, address: 0, not_available: 70000}"}, "does not fit 16 bits"),
        (
            {"read": "pms.aux_load_kw: {device: a, address: 0, table: input}", "device": "server: true"},
            "cannot be written",
        ),
        ({"device": "host: 'pms:502'"}, "give the port as 'port'"),
        ({"device": "heartbeat: {address: 1}", "write": "heartbeat: {device: a, address: 1}"}, "overlaps"),
        ({"read": "mission.limits.min_soc: {device: a, address: 0}"}, "over MQTT"),
        ({"write": "gensets.dg9.run: {device: a, address: 1}"}, "unknown id 'dg9'"),
        ({"write": "gensets.dg1.run: {device: a, address: 1, table: discrete}"}, "cannot be written"),
        (
            {"write": "gensets.dg1.run: {device: a, address: 1, values: {true: 1}}"},
            "what to send for 'false'",
        ),
        ({"write": "gensets.dg1.power_kw: {device: a, address: 1, bit: 0}"}, "does not fit one bit"),
        ({"read": f"{LOAD}, mission.mode: {{device: a, address: 1, values: {{1: fule}}}}"}, "mean 'fuel'"),
        (
            {"read": f"{LOAD}, pms.gensets.dg1.running: {{device: a, address: 1, bit: [0, 1]}}"},
            "needs 'values'",
        ),
        ({"read": "pms.aux_load_kw: {device: a, address: 0, type: s32, scale_from: 1}"}, "the value itself"),
        ({"write": "gensets.dg1.run: {device: a, address: 1, scale_from: 2}"}, "is for a measured"),
        ({"write": "shed_kw: {device: a, address: 1, pulse_s: 1}"}, "is for flags"),
        ({"write": "gensets.dg1.run: {device: a, address: 1, deadband: 1}"}, "is for numbers"),
        ({"write": "heartbeat: {device: a, address: 1, deadband: 1}"}, "written with every set"),
        ({"write": "gensets.dg1.run: {device: a, address: 1, pulse_s: 1, values: {true: 0}}"}, "never pulse"),
        ({"write": "gensets.dg1.run: {device: a, address: 1, constant: 7}"}, "that takes the value"),
        ({"write": "gensets.dg1.run: {device: a, address: 1, values: {true: 1, false: 1}}"}, "as 'constant'"),
        ({"write": "alarms.shed: {device: a, address: 1}"}, "unknown alarm"),
        ({"write": f"gensets.dg1.run: {KEY}, gensets.dg2.run: {KEY}", "device": "server: true"}, "overlaps"),
        ({"write": "explanation: {device: a, address: 1}"}, "is a text"),
        (
            {"write": "seq: {device: a, address: 1, type: u32}, heartbeat: {device: a, address: 2}"},
            "overlaps 'seq'",
        ),
    ],
)
def test_a_faulty_map_is_refused_with_the_cause(from_file, part, cause):
    with pytest.raises(UsageError, match=cause):
        from_file(**part)


@pytest.mark.parametrize(
    ("part", "warning"),
    [
        ({"write": "batteries.bat1.power_kw: {device: a, address: 1}"}, "holds 0 to 65535, but it may be -"),
        ({"write": "seq: {device: a, address: 1}"}, "seq: .* change its type"),
        ({"read": f"{LOAD}, pms.shed_kw: {{device: a, address: 0}}"}, "also read as pms.aux_load_kw"),
        ({"write": "shed_kw: {device: a, address: 1}"}, "no heartbeat"),
        ({"read": "pms.aux_load_kw: {device: a, address: 40101}"}, "its address is 100"),
        ({"write": SHARED_WORD % ""}, "shares its word with gensets.dg1.run.*read_back: false"),
        ({"write": "batteries.bat1.power_kw: {device: a, address: 1, part: positive}"}, "only its positive"),
        ({"write": "gensets.dg1.run: {device: a, address: 1, pulse_s: 1}"}, "no pulse orders a stop"),
        ({"write": f"gensets.dg1.run: {KEY}"}, "cannot see these carried out: gensets.dg1.run"),
        ({"write": "gensets.dg1.load: {device: a, address: 1, scale: 0.00001}"}, "change its type or scale"),
    ],
)
def test_an_unwise_map_gets_a_warning(from_file, part, warning):
    assert re.search(warning, "\n".join(register_warnings(from_file(**part))))


@pytest.mark.parametrize("said", [", read_back: true", ", read_back: false"])
def test_a_map_that_says_whether_a_shared_word_reads_back_gets_no_warning_of_it(from_file, said):
    assert "read_back" not in "".join(register_warnings(from_file(write=SHARED_WORD % said)))


def test_sign_and_magnitude_has_a_negative_zero():
    assert load_point(type="sm16").decode([0x8000]) == 0


@pytest.mark.parametrize(
    ("key", "value", "said"), [("rated_kva", 625, "625 kVA is 500 kW"), ("MVA", 2, "1600")]
)
def test_a_rating_in_kva_gets_the_power_factor_explained_and_no_key_to_rename_it_to(
    tmp_path, key, value, said
):
    (tmp_path / "ship.yaml").write_text(f"format: 1\ngensets:\n  - {{id: dg, {key}: {value}}}\n")
    with pytest.raises(UsageError, match=f"line 3.*{key}.*power factor.*{said}") as refusal:
        read_plant(str(tmp_path / "ship.yaml"))
    assert not re.search("did you mean|rated_kw", str(refusal.value))


@pytest.mark.parametrize("name", bundled("plants"))
def test_the_complete_map_of_each_ship_fits_it_with_no_warning(name, tmp_path):
    ship = read_plant(name)
    (tmp_path / "map.yaml").write_text(complete_map(ship))
    assert register_warnings(read_register_map(tmp_path / "map.yaml", ship)) == []


def test_check_writes_a_map_and_its_list_and_overwrites_no_map(ems, tmp_path):
    flags = "--write-register-map", tmp_path / "map.yaml", "--register-list", tmp_path / "list.csv"
    status, out, _ = ems("check", "zonal", *flags, "--json")
    with (tmp_path / "list.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (status, len(rows)) == (0, len(json.loads(out)["registers"]))
    load = next(row for row in rows if row["signal"] == "pms.aux_load_kw")
    assert (load["address"], load["number"], load["type"]) == ("1", "300002", "s32, high word first")
    status, _, err = ems("check", "zonal", *flags)
    assert (status, "exists" in err) == (2, True)
    assert "pms.aux_load_kw" in ems("check", "zonal", "--register-map", tmp_path / "map.yaml")[1]
