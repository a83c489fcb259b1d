"""The register list as a spreadsheet: written, edited as a supplier would, and read back as the map."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest
import yaml

from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_register_map
from interfaces.files.register_list import COLUMNS, write_register_list
from interfaces.modbus.register_map import Device, ReadRegister, WriteRegister
from interfaces.modbus.review import complete_map, map_as_yaml, register_warnings

ROOT = Path(__file__).parents[3]
PLANT = ROOT / "docs/examples/workboat.yaml"
STORED = ROOT / "tests/promises/stored/4df57d6/files"
EVERY_KEY = """
format: 1
devices:
  =pms: {host: 192.168.100.200, port: 503, unit: 0, timeout_s: 2.5, pause_s: 0.05, max_gap: 3, max_age_s: 9,
         not_available: top_eight, heartbeat: {table: discrete, address: 3}}
  panel: {server: true, not_available: []}
  spare: {host: spare.local}
read:
  pms.aux_load_kw:
    - {device: =pms, address: 9, type: f64, word_order: low_first, byte_order: low_first, scale: -1.234567e-5}
    - {device: panel, address: 1, type: sm16, scale_from: 0, offset: -0.5, not_available: [-1, 0x7FFF]}
  pms.gensets.dg1.running: {device: =pms, table: input, address: 2, bit: [5, 4], values: {1: no, 0x2: yes}}
  mission.mode: {device: panel, address: 4, values: {0: "", 1: lcc}}
write:
  gensets.dg1.run:
    - {device: =pms, address: 31, constant: [1, 2]}
    - {device: =pms, address: 29, values: {true: [7, 8], false: [9, 10]}, on_change: true}
  gensets.dg2.run: {device: =pms, address: 40, bit: 1, pulse_s: 0.5, values: {false: 1}, read_back: true}
  heartbeat: {device: =pms, address: 40, bit: 15, read_back: false}
  batteries.bat.power_kw: {device: panel, address: 7, part: negative, deadband: 0, not_available: []}
"""


@pytest.fixture(scope="module")
def workboat():
    return read_plant(str(PLANT))


@pytest.fixture
def edited(tmp_path, workboat):
    """Reads the example's list back, after these changes to the row of the load, which is on line 3."""

    def read(delimiter=",", rename=(), **cells):
        path = tmp_path / "list.csv"
        write_register_list(path, read_register_map(PLANT.with_stem("workboat-registers"), workboat))
        with path.open(newline="") as file:
            rows = list(csv.DictReader(file))
        rows[1] |= cells
        with path.open("w", newline="", encoding="utf-8-sig") as file:
            header = [dict(rename).get(column, column) for column in rows[1]]
            csv.writer(file, delimiter=delimiter).writerows([header, *(row.values() for row in rows)])
        return read_register_map(path, workboat)

    return read


def test_the_sample_has_every_key_of_a_map():
    document = yaml.safe_load(EVERY_KEY)
    text = json.dumps([document["devices"], document["read"], document["write"]])
    keys = {*Device.model_fields, *ReadRegister.model_fields, *WriteRegister.model_fields}
    assert {key for key in keys if f'"{key}"' not in text} == set()


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@pytest.mark.parametrize("name", ["every key", "stored", "zonal"])
def test_a_map_comes_back_from_its_list_with_nothing_lost(tmp_path, workboat, name, suffix):
    plant = read_plant("zonal") if name == "zonal" else workboat
    texts = {"every key": EVERY_KEY, "stored": (STORED / "register-map.yaml").read_text()}
    (tmp_path / "map.yaml").write_text(texts.get(name) or complete_map(plant))
    wiring = read_register_map(tmp_path / "map.yaml", plant)
    write_register_list(tmp_path / f"list{suffix}", wiring)
    back = read_register_map(tmp_path / f"list{suffix}", plant)
    (tmp_path / "again.yaml").write_text(map_as_yaml(back.register_map))
    for other in (back, read_register_map(tmp_path / "again.yaml", plant)):
        assert other.register_map.model_dump() == wiring.register_map.model_dump()
        assert (other.notes, len(register_warnings(other))) == ([], len(register_warnings(wiring)))


@pytest.mark.parametrize(
    ("cells", "register"),
    [
        ({"address": "0x40", "number": ""}, {"address": 64}),
        ({"address": "", "number": "40101", "table": ""}, {"address": 100, "table": "holding"}),
        ({"address": "", "number": "300.101"}, {"address": 100, "table": "input"}),
        ({"type": "FLOAT32"}, {"type": "f32", "word_order": "high_first"}),
        (
            {"type": "u32 low word first, low byte first"},
            {"word_order": "low_first", "byte_order": "low_first"},
        ),
        ({"scale": "0,25", "delimiter": ";"}, {"scale": 0.25}),
        ({"scale": "1,00E-04", "delimiter": ";", "table": "Input "}, {"scale": 0.0001}),
        ({"not_available": "0x7FFFFFFF", "remark": "checked"}, {"not_available": [0x7FFFFFFF]}),
    ],
)
def test_a_suppliers_edits_are_read(edited, cells, register):
    (read,) = edited(**cells).register_map.read["pms.aux_load_kw"]
    assert read.model_dump(include=set(register)) == register


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        (
            {"number": "300101"},
            "line 3: its number is '300101', but the other columns hold, and give '300003'",
        ),
        ({"coding": "times 10 kW"}, "line 3: its coding is 'times 10 kW'"),
    ],
)
def test_an_edit_to_a_column_that_is_only_for_people_is_not_passed_over_in_silence(edited, cells, warning):
    assert warning in register_warnings(edited(**cells))[0]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"format": "2"}, "line 3: format: is 2, but this version reads only 1"),
        ({"scale": "1,000"}, "line 3: scale: '1,000' may have a mark for thousands"),
        ({"address": "2.000"}, "line 3: address: '2.000' may have a mark for thousands"),
        ({"address": "70000"}, "line 3: .*address: should be less than 65536"),
        ({"type": "long"}, "line 3: type: cannot read 'long'"),
        ({"signal": "pms.aux_load"}, "line 3: .*did you mean 'aux_load_kw'"),
        ({"signal": "pms.gensets.dg1.power_kw"}, "line 4: .*has several rows"),
        ({"device": "PMS"}, "line 3: devices.PMS: no row gives its host"),
        ({"port": "502"}, "line 3: port: differs from what line 2 gives"),
        ({"sent_by": "PLC"}, "line 3: sent_by: is 'device' or 'EMS'"),
        ({"pulse_s": "1"}, "line 3: .*pulse_s: unknown key"),
        ({"values": "{0: [}"}, "line 3: values: is written as in"),
        ({"rename": {"scale": "scaling"}}, "line 1: unknown column 'scaling'; did you mean 'scale'"),
        ({"rename": {"format": ""}}, "line 1: has no column 'format'"),
    ],
)
def test_a_faulty_list_is_refused_with_its_line_and_cause(edited, cells, cause):
    with pytest.raises(UsageError, match=cause):
        edited(**cells)


def test_a_workbook_goes_to_a_supplier_and_comes_back_as_yaml(ems, tmp_path):
    listing, back = tmp_path / "list.xlsx", tmp_path / "back.yaml"
    ems("check", PLANT, "--write-register-map", tmp_path / "map.yaml", "--register-list", listing)
    book = openpyxl.load_workbook(listing)
    sheet = book.active
    sheet.cell(3, COLUMNS.index("address") + 1, 900)
    sheet.insert_rows(1)
    sheet["A1"] = "Revision B"
    book.create_sheet("revisions", 0).append([1, 2])
    book.save(listing)
    status, out, _ = ems("check", PLANT, "--register-map", listing, "--write-register-map", back, "--json")
    assert (status, yaml.safe_load(back.read_text())["read"]["pms.aux_load_kw"]["address"]) == (0, 900)
    assert ["line 4: its number" in one for one in json.loads(out)["register_warnings"]] == [True]


@pytest.mark.parametrize(("name", "takes"), [("registers", "kw"), ("priority-registers", "priorities")])
def test_each_example_fits_the_workboat_with_no_warning(tmp_path, workboat, name, takes):
    (tmp_path / "ship.yaml").write_text(PLANT.read_text() + f"conventional_pms: {{takes: {takes}}}\n")
    path = PLANT.with_stem(f"workboat-{name}")
    assert register_warnings(read_register_map(path, read_plant(str(tmp_path / "ship.yaml")))) == []
    assert ("takes: priorities" in "".join(register_warnings(read_register_map(path, workboat)))) == (
        takes != "kw"
    )
