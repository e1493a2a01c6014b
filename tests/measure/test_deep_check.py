"""`check --deep` passes on every dialect, and names what an instrument does otherwise than we assume."""

import json

import numpy as np
import pytest

import butlerlab as bl
from butlerlab.sim.bench import SWITCHES, TURNTABLES, VNAS
from tests.support import changed, cli, save_bench, simulated


def watcher(sim):
    """An operator who sees how far the table really turns."""

    def operator(prompt):
        turned_deg = sim.world.table.true_deg(np.array([sim.world.clock.now()]))[0]
        if "clockwise" in prompt.choices:
            return "anticlockwise" if turned_deg > 0 else "clockwise"
        if "less" in prompt.choices:
            return "less" if abs(turned_deg) < 8 else "more" if abs(turned_deg) > 12 else "right"
        return "more" if "more" in prompt.choices and abs(turned_deg) > 6 else "ok"

    return operator


def deep(sim, **how):
    checks = bl.check(sim.bench, deep=True, operator=watcher(sim), **how)
    return {own.name: own for check in checks for own in check.assumptions}, all(check.ok for check in checks)


def wrong(found):
    return {name for name, own in found.items() if own.holds is False}


@pytest.mark.parametrize(("place", "vna"), list(enumerate(VNAS)))
def test_it_passes_on_every_dialect(place, vna):
    others = {"turntable": [*TURNTABLES][place % len(TURNTABLES)], "switch": [*SWITCHES, "none"][place % 4]}
    with simulated(vna=vna, realism="real", noise=True, connector_deg=1, pad_db=10 * (place % 2), **others) as sim:
        found, ok = deep(sim)
        assert sim.world.table.extremes_deg == pytest.approx((0, 10), abs=0.1) and not sim.world.table.moving
    assert ok and len(found) == (9 if others["switch"] == "none" else 10)
    assert sum(own.holds is None for own in found.values()) == (
        vna in ("cmt", "librevna", "litevna", "nanovna", "shockline")
    )


def late_by_one_sweep(sim, vna):
    read, last = vna.read, {}

    def late(term):
        now = read(term)
        before, last[term] = last.get(term, now), now
        return before

    vna.read = late


def exchanged(one, other):
    def plant(sim, vna):
        read = vna.read
        vna.read = lambda term: read({one: other, other: one}.get(term, term))

    return plant


def binary_is_conjugated(sim, vna):
    read = vna.read
    vna.read = lambda term: read(term) if vna.values["format"] == "ASC" else read(term).conj()


def keeps_our_points(sim, vna):
    change = vna.change
    vna.change = lambda name, value: ((name, value) != ("points", 201) and change(name, value)) or None


def two_ways_are_one(sim, _):
    switch = sim.world.switch
    sim.world.switch = lambda side, way: switch(side, 2 if way == 3 else way)


def welded_on_way_one(sim, _):
    switch = sim.world.switch
    sim.world.switch = lambda side, way: switch(side, 1 if side == "out" else way)


def geared(ratio):
    def plant(sim, _):
        true_deg = sim.world.table.true_deg
        sim.world.table.true_deg = lambda times_s: ratio * true_deg(times_s)

    return plant


@pytest.mark.parametrize(
    ("plant", "named"),
    [
        (binary_is_conjugated, "text and binary transfers agree"),
        (late_by_one_sweep, "every sweep is fresh"),
        (lambda sim, vna: setattr(vna, "clear_average", lambda: None), "the average is cleared"),
        (exchanged((1, 1), (2, 2)), "the terms are in the right order"),
        (exchanged((1, 1), (2, 1)), "the terms are in the right order"),
        (keeps_our_points, "the state comes back as it was"),
        (two_ways_are_one, "each way changes the signal"),
        (welded_on_way_one, "each way changes the signal"),
        (lambda sim, vna: setattr(vna, "most_queries", 1), "it does what the driver asks"),
        (geared(-1), "it turns in the stated sense"),
        (geared(0.5), "its degrees are degrees"),
        (geared(8), "its degrees are degrees"),
        (lambda sim, _: setattr(sim.world.table, "brake", lambda: None), "it stops when it is told to"),
    ],
)
def test_it_names_each_planted_departure(plant, named):
    with simulated(realism="real", noise=True, timeout_s=0.5) as sim:
        plant(sim, sim.servers["vna"].device)
        found, ok = deep(sim)
    assert not ok and named in wrong(found)
    assert len(wrong(found)) == 1 or plant is late_by_one_sweep or "order" in named


def test_a_pocket_vna_whose_queue_is_not_emptied_is_found_out():
    with simulated(vna="litevna", switch="none", turntable="hand", realism="real") as sim:
        device = sim.servers["vna"].device
        write = device.write
        device.write = lambda address, value: address != 0x30 and write(address, value)
        assert "every sweep is fresh" in wrong(deep(sim)[0])


def test_without_consent_the_table_is_not_moved():
    with simulated() as sim:
        checks = bl.check(sim.bench, deep=True, operator=lambda prompt: "skip" if "skip" in prompt.choices else "ok")
        assert sim.world.table.extremes_deg == (0, 0)
    assert checks[1].ok and {own.holds for own in checks[1].assumptions} == {None}


def test_the_command_prints_each_and_writes_a_log_with_nothing_private_that_replays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with simulated(turntable="fluidnc") as sim:
        sim.servers["vna"].device.identity = "Keysight Technologies,N5222B,MY51451161,A.13.95.09"
        switch = sim.servers["switch"].device
        handle = switch.handle
        switch.handle = lambda text: handle(text).replace(b"SIMULATED", b"11710240017")
        bench = changed(sim.bench, vna={"resource": sim.bench.vna.resource.replace("127.0.0.1", "localhost")})
        result = cli("check", "--deep", "--bench", save_bench(bench, tmp_path / "b.toml"))
    assert result.exit_code == 0 and "holds    every sweep is fresh" in result.stdout
    log = (tmp_path / "deep-check.jsonl").read_text()
    for private in ("MY51451161", "11710240017", "localhost", "127.0.0.1", "192.0.2.7", "5E-00-53", "Chamber"):
        assert private not in log
    assert "N5222B" in log and bl.replay("deep-check.jsonl") == sum("call" in json.loads(x) for x in log.splitlines())
