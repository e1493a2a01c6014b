"""What every turntable must do behind `Axis`, against every simulated dialect."""

import time

import numpy as np
import pytest

from butlerlab.measure.axis import Axis
from butlerlab.measure.instruments import opened
from butlerlab.sim.bench import TURNTABLES
from butlerlab_drivers import InstrumentError, PositionLost, TransientError
from tests.support import simulated


@pytest.fixture(params=TURNTABLES)
def rig(request):
    with simulated(turntable=request.param, timeout_s=2) as sim, opened(sim.bench) as instruments:
        info = instruments.connect("turntable")
        assert sim.world.table.extremes_deg == (0, 0), "connecting moves nothing"
        axis = Axis(instruments.drivers["turntable"], info, sim.bench.turntable)
        axis.set_angle(0.0)
        yield sim, axis


def go(axis, angle_deg):
    axis.begin(angle_deg)
    axis.finish()


def true_deg(sim):
    return sim.world.table.true_deg(np.array([sim.world.clock.now()]))[0]


def test_ends_at_the_same_true_angle_from_either_side_and_never_takes_a_short_cut(rig):
    sim, axis = rig
    for target in (0, 350, 10, 370, 200, -15, 0):
        go(axis, target)
        assert true_deg(sim) == pytest.approx(target, abs=1e-6)
        assert axis.angle_deg == pytest.approx(target, abs=0.002)
    assert sim.world.table.extremes_deg == pytest.approx((-16, 370))


def test_rounding_does_not_add_up(rig):
    sim, axis = rig
    for index in range(60):
        go(axis, index * 0.3337)
    assert abs(true_deg(sim) - 59 * 0.3337) <= axis.info.resolution_deg / 2 + 1e-9


def test_refuses_to_pass_the_cable_limits(rig):
    sim, axis = rig
    with pytest.raises(InstrumentError, match="cable limits"):
        go(axis, 381)
    assert sim.world.table.extremes_deg == (0, 0)


@pytest.mark.parametrize("fault", ["stall", "limit"])
def test_a_move_that_ends_short_is_never_done(rig, fault):
    sim, axis = rig
    go(axis, 10)
    sim.world.table.next_fault = fault
    with pytest.raises((TransientError, PositionLost)):
        go(axis, 50)


def test_a_restart_is_noticed_before_the_next_move_and_zeroing_cures_it(rig):
    sim, axis = rig
    go(axis, 40)
    sim.servers["turntable"].device.inject("reset")
    with pytest.raises(PositionLost):
        go(axis, 50)
    assert true_deg(sim) == pytest.approx(40)
    axis.set_angle(40.0)
    go(axis, 70)
    assert true_deg(sim) == pytest.approx(70, abs=0.01)


def test_stops_in_motion_and_keeps_its_position(rig):
    sim, axis = rig
    axis.cruise(100, 20)
    time.sleep(0.1)
    stopped_deg = axis.halt()
    assert 0 < stopped_deg < 100
    assert not sim.world.table.moving
    assert stopped_deg == pytest.approx(true_deg(sim), abs=0.06)
