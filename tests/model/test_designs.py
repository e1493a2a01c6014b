"""Designs as circuits: the shipped ones against the textbook, and files that people edit."""

import math
from collections import Counter

import numpy as np
import pytest

import butlerlab as bl
from tests.support import ROOT, cli


def wrapped(degrees):
    return (np.asarray(degrees) + 180) % 360 - 180


@pytest.mark.parametrize("name", bl.list_designs())
def test_a_shipped_design_is_unitary_and_its_file_reads_back(name, tmp_path):
    design = bl.load_design(name)
    assert np.allclose(design.weights @ design.weights.conj().T, np.eye(len(design.ports)))
    bl.write_design(name, tmp_path / "d.toml")
    again = bl.load_design(tmp_path / "d.toml")
    assert (again.phase_deg, again.circuit, again.labels) == (design.phase_deg, design.circuit, design.labels)


@pytest.mark.parametrize("count", [2, 4, 8, 16, 32])
def test_linear_n_has_the_textbooks_steps_and_parts(count):
    design, stages = bl.load_design(f"linear-{count}"), int(math.log2(count))
    steps = wrapped(np.diff([design.phase_deg[port] for port in design.ports]))
    assert np.allclose(steps, steps[:, :1])
    assert sorted(steps[:, 0]) == pytest.approx(np.arange(1 - count, count, 2) * 180 / count)
    kinds = Counter(part.kind for part in design.circuit.parts)
    assert (kinds["hybrid-90"], kinds["line"]) == (count // 2 * stages, count // 2 * (stages - 1))
    assert kinds["crossover"] == count * (count - 1) // 2 - count // 2 * stages


def test_the_released_tables_stand():
    assert bl.load_design("linear-4").phase_deg["P2"] == (0, 135, -90, 45)
    assert [row[1] for row in bl.load_design("linear-8").phase_deg.values()] == [
        *(-22.5, 157.5, -112.5, 67.5),
        *(-67.5, 112.5, -157.5, 22.5),
    ]
    assert bl.load_design().phase_deg["P2"] == (-90, -180, 0, -90)
    assert [cable.name for cable in bl.load_design().cables] == ["H1-H3", "H1-H4", "H2-H3", "H2-H4"]
    assert [wrapped(row[1]) for row in bl.load_design("linear-4-180").phase_deg.values()] == [0, -180, -90, 90]


def test_a_script_may_still_edit_a_shipped_designs_table():
    values = bl.load_design("linear-4").to_dict()
    values["phase_deg"]["P1"] = [0, -30, -60, -90]
    assert bl.Design.from_dict(values).known_circuit() is None


def test_a_table_implies_the_shipped_circuit_with_its_phases():
    circuit = bl.load_design(ROOT / "data" / "design-two-element.toml").known_circuit()
    assert [(part.kind, part.inputs) for part in circuit.parts] == [("hybrid-90", ("Right", "Left"))]


def test_a_circuit_that_ends_in_loads():
    parts = [
        {"name": "A", "kind": "hybrid-90", "inputs": ["In", "load"]},
        {"name": "B", "kind": "hybrid-180", "inputs": ["load", "A.2"]},
    ]
    values = {"name": "x", "frequency": "1GHz", "ports": ["In"], "antennas": ["L", "R"]}
    design = bl.Design.from_dict(values | {"circuit": {"parts": parts, "outputs": ["B.1", "B.2"]}})
    assert np.allclose(design.weights, [[0.5, -0.5]])


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ('["S1", "X1.1"]', '["S9", "X1.1"]', "H3 is joined to 'S9'"),
        ('["S1", "X1.1"]', '["S1", "S1"]', "taken already"),
        ('["S1", "X1.1"]', '["S1"]', "Give it 2 inputs"),
        ('["S1", "X1.1"]', '["S1", "X1.2"]', "both inputs of H3"),
        ('["S1", "X1.1"]', '["S1", "load"]', "no path leads from P3 to Ant1"),
        ('name = "S2"', 'name = "s1"', "is in use"),
        ('name = "S2", kind = "line"', 'name = "S2", kind = "wire"', "circuit.parts.3.kind"),
        ('inputs = ["P1", "P2"]', 'inputs = ["P1", "P2"], phase_deg = 5', "takes no phase_deg"),
        (', "H4.2"]', "]", "each of the 4 antennas"),
        ("# P1 = [0.0, -45.0", "[phase_deg]\nP2=[0,0,0,0]\nP3=[0,0,0,0]\nP4=[0,0,0,0]\nP1 = [0.0, -45.0", "not what"),
    ],
)
def test_a_mistake_in_a_circuit_is_named(tmp_path, old, new, told):
    text = bl.write_design("linear-4")
    assert old in text
    (tmp_path / "d.toml").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(bl.InputError, match=r"d\.toml") as caught:
        bl.load_design(tmp_path / "d.toml")
    assert told in str(caught.value)


@pytest.mark.parametrize(
    ("spacing", "metres"), [(None, 0.0611821), (0.6, 0.0734186), ("61mm", 0.061), ("6,1 cm", 0.061)]
)
def test_centre_and_spacing_move_the_array(spacing, metres):
    design = bl.load_design("linear-4", centre="2.45GHz", spacing=spacing)
    assert design.frequency == 2.45e9 and np.diff(design.positions_m[:, 1]) == pytest.approx([metres] * 3, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "options", "told"),
    [
        ("linear-4", {"spacing": 61}, "like 61mm"),
        ("linear-4", {"spacing": "0mm"}, "not a spacing"),
        ("linear-4", {"centre": 28}, "like 28GHz"),
        ("hybrid-90", {"spacing": 0.5}, "has no array"),
        ("linear-6", {}, "2, 4, 8"),
    ],
)
def test_what_cannot_be_moved_is_refused(name, options, told):
    with pytest.raises(bl.InputError, match=told):
        bl.load_design(name, **options)


def test_the_design_command_lists_writes_and_never_overwrites(tmp_path):
    assert {line.split()[0] for line in cli("design").stdout.splitlines()} == {*bl.list_designs()}
    arguments = "design", "linear-8", "--centre", "28GHz", "--spacing", "5.4mm", "--out", tmp_path / "d.toml"
    assert cli(*arguments).exit_code == 0
    design = bl.load_design(tmp_path / "d.toml")
    assert (design.frequency, design.positions_mm[1][1] - design.positions_mm[0][1]) == pytest.approx((28e9, 5.4))
    assert cli(*arguments).exit_code == cli("design", "--centre", "1GHz").exit_code == 2
