"""A program written against a release works in every later one. `survey.py` says how to add a release."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = (HERE / "released.txt").read_text(encoding="utf-8").splitlines()
OUTGOING = ("sent ", "json ")


def parsed(facts):
    return {tuple(fact.split(": ", 1)) for fact in facts}


def parent(subject):
    """The function, command or object that an argument or key belongs to."""
    return re.sub(r"[ .][^ .]+$", "", subject)


def is_kept(subject, claim, today):
    """An input may become optional, and an output may become certain."""
    if (subject, claim) in today:
        return True
    if subject.startswith(OUTGOING):
        return claim == "optional" and (subject, "required") in today
    return claim == "required" and (subject, "optional") in today


def broken_promises(released_facts, todays_facts):
    released = parsed(released_facts)
    today = parsed(todays_facts)
    parents = {parent(subject) for subject, _ in released}
    known = parents | {subject for subject, _ in released}
    with_choices = {subject for subject, claim in released if claim.startswith("may be")}
    broken = []
    for subject, claim in sorted(released):
        if not is_kept(subject, claim, today):
            broken.append(f"no longer true: {subject}: {claim}")
    for subject, claim in sorted(today - released):
        if subject.startswith(OUTGOING):
            if claim.startswith("may be") and subject in with_choices:
                broken.append(f"a new value in a released list of choices: {subject}: {claim}")
        elif claim == "required" and parent(subject) in known:
            broken.append(f"newly required: {subject}")
    return broken


def test_all_that_was_released_is_still_offered():
    command = [sys.executable, "-m", "tests.promises.survey"]
    survey = subprocess.run(command, cwd=HERE.parents[1], capture_output=True, text=True)
    assert survey.returncode == 0, survey.stderr
    broken = broken_promises(RELEASED, survey.stdout.splitlines())
    assert not broken, "\n".join(broken)


def test_the_list_is_sorted_and_has_each_fact_once():
    assert sorted(set(RELEASED)) == RELEASED


def changed(removed, added):
    assert set(removed) <= set(RELEASED)
    return [fact for fact in RELEASED if fact not in removed] + added


@pytest.mark.parametrize(
    "fact",
    [
        "python Controller.step() now_s: in position 2",
        "command ems run --plant: set by EMS_PLANT",
        'file plant reserve: may be "none"',
        "json simulate fuel_kg: exists",
        "metric ems_cycles_total: is a counter",
    ],
)
def test_a_fact_that_is_gone_is_named(fact):
    assert broken_promises(RELEASED, changed([fact], [])) == [f"no longer true: {fact}"]


@pytest.mark.parametrize(
    ("removed", "added", "said"),
    [
        (["file plant name: optional"], "file plant name: required", "newly required: file plant name"),
        ([], "file plant gensets[].maker: required", "newly required: file plant gensets[].maker"),
        ([], "python compile_kernel() plant: required", "newly required: python compile_kernel() plant"),
        ([], "command ems run --ship: required", "newly required: command ems run --ship"),
        (["sent status reason: required"], "sent status reason: optional", "no longer true: sent status"),
        ([], 'sent status state: may be "asleep"', "a new value in a released list of choices"),
    ],
)
def test_a_change_that_would_break_a_program_is_named(removed, added, said):
    assert said in "\n".join(broken_promises(RELEASED, changed(removed, [added])))


@pytest.mark.parametrize(
    ("removed", "added"),
    [
        (["command ems run --plant: required"], ["command ems run --plant: optional"]),
        ([], ["file plant sails: optional", "file plant sails[].id: required"]),
        ([], ["command ems moor: exists", "command ems moor --plant: required"]),
        ([], ['file plant reserve: may be "two_sources"']),
        ([], ["sent status mood: required", 'sent status mood: may be "calm"']),
    ],
)
def test_what_is_offered_may_grow(removed, added):
    assert broken_promises(RELEASED, changed(removed, added)) == []
