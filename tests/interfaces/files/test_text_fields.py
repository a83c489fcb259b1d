"""Text keeps its spelling in every kind of file, and cannot command the terminal."""

import pytest

from interfaces.errors import UsageError
from interfaces.files.documents import read_case, read_plant, read_scenario, read_signal_map, read_study
from interfaces.mqtt.signal_map import read_value
from simulators.studies.reserve.case import ReserveStudy

TEXTS = ["601.010", "1_1", "no", "on", "true", "1:30", "1:30.5", "010", "0x1F", "-0", "2024-01-01", ".inf"]
PLANT = """{{format: 1, name: {0}, buses: [{0}], zones: [{{id: z, buses: [{0}], load_kw: {{vital: 5}}}}],
  modes: {{{0}: {{fuel: 1}}}},
  gensets: [{{<<: {{id: {1}}}, bus: {0}, rated_kw: 1_000, sfc: {{load: [1], g_per_kwh: [200]}}}}]}}
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.yaml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize("text", TEXTS)
def test_text_fields_and_keys_keep_their_text(saved, text):
    given = PLANT.format(text, "7.10")
    plant = read_plant(str(saved(given)))
    (genset,) = plant.gensets
    assert [plant.name, *plant.bus_ids, *plant.modes, genset.bus] == [text] * 4
    assert (genset.id, genset.rated_kw) == ("7.10", 1000)

    legs = f"[{{name: {text}, duration_s: 060, aux_load_kw: -200, shore: no, mission: {{mode: {text}}}}}]"
    scenario = read_scenario(str(saved(f"format: 1\nlegs: {legs}\nfaults: [{{at_s: 1, unit: 7.10}}]")), plant)
    (leg,) = scenario.legs
    assert (leg.name, leg.mission.mode, leg.duration_s, leg.aux_load_kw) == (text, text, 60, -200)

    voyage = "voyage: {distance_nm: 0, aux_load_kw: [5]}\ndwell_s: {7.10: 5}\nrunning: [7.10]"
    case, inner = read_case(str(saved(f"format: 1\n{voyage}\nplant: {given}")))
    assert (inner.name, case.running, case.dwell_s) == (text, ["7.10"], {"7.10": 5})

    study, _ = read_study(saved(f"format: 1\nname: {text}"), ReserveStudy, None)
    assert study.name == text

    signals = f"mission.mode: {{topic: {text}, path: {text}, values: {{{text}: {text}}}}}"
    signal_map = read_signal_map(saved(f"format: 1\nsignals:\n  pms.aux_load_kw: {text}\n  {signals}"), plant)
    (load,), (mode,) = signal_map.signals.values()
    assert (load.topic, mode.topic, mode.path, mode.values) == (text, text, text, {text.casefold(): text})


def test_one_anchor_may_be_a_text_here_and_a_number_there(saved):
    genset = "{id: &size 500.0, rated_kw: *size, sfc: {load: [1], g_per_kwh: [200]}}"
    (read,) = read_plant(str(saved(f"format: 1\ngensets: [{genset}]"))).gensets
    assert (read.id, read.rated_kw) == ("500.0", 500)


def test_a_path_and_the_words_of_a_map_are_found_as_written(saved, ferry):
    text = """format: 1
signals:
  pms.aux_load_kw: {topic: a, path: 0.10}
  pms.gensets.dg1.running: {topic: b, values: {ON: yes, OFF: no, 0x10: true, 1.50: false, 2: true}}
"""
    (load,), (running,) = read_signal_map(saved(text), ferry).signals.values()
    assert read_value(str([list(range(100, 111))]).encode(), load, float) == 110
    payloads = (b"ON", b"off", b"16", b"1.5", b"2.0")
    assert [read_value(one, running, bool) for one in payloads] == [True, False, True, False, True]


@pytest.mark.parametrize("topic", ['"a\\nb"', "|\n    a\n", '"a\\e"'])
def test_a_topic_with_a_control_character_is_refused(saved, ferry, topic):
    with pytest.raises(UsageError, match=r"line 3: .*may not hold \+, # or control characters"):
        read_signal_map(saved(f"format: 1\nsignals:\n  pms.aux_load_kw: {topic}"), ferry)


def test_a_scenario_in_watts_is_refused_with_that_hint(saved, ferry):
    with pytest.raises(UsageError, match=r"line 2: legs\[0\].aux_load_kw: 450000 kW .* is it in W\?"):
        read_scenario(str(saved("format: 1\nlegs: [{duration_s: 60, aux_load_kw: 450000}]")), ferry)


def test_no_escape_code_reaches_the_terminal(ems, saved):
    name = '"Ægir\\e]0;title\\a\\x9b2J"'
    plant = saved(PLANT.format("a", "g").replace("name: a", f"name: {name}"))
    faulty = saved(f"format: 1\n{name}: 5", "faulty.yaml")
    log = saved("time,Ægir\x1b[2J load\n0,100\n60,100\n", "log.csv")
    simulate = ("simulate", "--plant", plant, "--controller", "rule", "--profile", log)
    for command in (("check", plant), ("check", faulty), simulate, (*simulate, "--load-column", "x")):
        _, out, err = ems(*command)
        assert "Ægir" in out + err
        assert not set(out + err) & set("\x1b\a\x9b")


def test_a_file_may_be_pasted_with_its_markdown_fence(saved):
    assert read_plant(str(saved(f"```yaml\n{PLANT.format('a', 'g')}```\n"))).name == "a"
