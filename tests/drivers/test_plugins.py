"""A lab's own drivers, and wire logs."""

import json

import numpy as np
import pytest

import butlerlab as bl
from butlerlab_drivers import TableInfo, TableStatus
from tests.support import QUIET, ROOT, changed, simulated


class HandTable:
    """A driver of the simplest kind, which turns the simulated table directly."""

    def __init__(self, mechanism):
        self.mechanism = mechanism

    def connect(self):
        return TableInfo("own table", 0.01, reports_in_motion=False)

    def status(self):
        self.mechanism.poll()
        return TableStatus(self.mechanism.counter_deg, self.mechanism.moving)

    def start_move(self, angle_deg, speed_deg_s):
        self.mechanism.move(angle_deg, speed_deg_s, 100)

    def stop(self):
        self.mechanism.brake()

    def set_angle(self, angle_deg):
        self.mechanism.set_counter(angle_deg)

    def close(self):
        pass


def test_an_object_in_a_script_serves_as_a_driver(tmp_path):
    with simulated() as sim:
        ours = bl.measure_pattern(sim.bench, tmp_path / "a", step_deg=90, **QUIET)
        theirs = bl.measure_pattern(
            sim.bench, tmp_path / "b", step_deg=90, drivers={"turntable": HandTable(sim.world.table)}, **QUIET
        )
    assert theirs.analysis.sources[0]["turntable"] == "own table"
    assert np.allclose(ours.analysis.patterns["gain_db"], theirs.analysis.patterns["gain_db"])


def test_an_entry_point_adds_a_model(tmp_path, monkeypatch):
    (tmp_path / "lab_switch.py").write_text(
        "class Switch:\n"
        "    def __init__(self, link, colour): self.name = colour + ' ' + link.address\n"
        "    def connect(self): return self.name\n"
        "    def close(self): pass\n"
    )
    (info := tmp_path / "lab_switch-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-switch\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[butlerlab.switch]\nlab = lab_switch:Switch\n")
    monkeypatch.syspath_prepend(tmp_path)
    with simulated(turntable="none") as sim:
        checks = bl.check(changed(sim.bench, switch={"model": "lab", "options": {"colour": "red"}}))
        assert checks[1].identity == f"red {sim.bench.switch.resource}"
        with pytest.raises(bl.InputError, match="lab, minicircuits, scpi"):
            bl.check(changed(sim.bench, switch={"model": "lap"}))


@pytest.mark.parametrize(
    ("vna", "table"), [("pna", "grbl"), ("librevna", "vxm"), ("cmt", "emcenter-endless"), ("rohde", "d6050")]
)
def test_a_wire_log_replays_and_an_altered_one_does_not(tmp_path, vna, table):
    log = tmp_path / "wire.jsonl"
    with simulated(vna=vna, turntable=table) as sim:
        sim.servers["vna"].schedule("drop", after=30)
        bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=120, wire_log=log, **QUIET)
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert bl.replay(log) == sum("call" in entry for entry in entries)
    next(e for e in entries if e.get("call") == "status" and "result" in e)["result"]["angle_deg"] += 1
    log.write_text("\n".join(map(json.dumps, entries)))
    with pytest.raises(bl.InstrumentError, match="line"):
        bl.replay(log)


@pytest.mark.parametrize("log", sorted((ROOT / "tests" / "wire").glob("*.jsonl")), ids=lambda path: path.stem)
def test_the_stored_wire_logs_still_replay(log):
    assert bl.replay(log) > 0
