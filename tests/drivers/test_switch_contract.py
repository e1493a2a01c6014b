"""What every switch must do, against every simulated dialect."""

import pytest

from butlerlab.measure.instruments import opened
from butlerlab.sim.bench import SWITCHES
from butlerlab_drivers import InstrumentError, TransientError
from tests.support import simulated


@pytest.fixture(params=SWITCHES)
def rig(request):
    with simulated(switch=request.param, turntable="none") as sim, opened(sim.bench) as instruments:
        assert "SIMULATED" in instruments.connect("switch")
        yield instruments.drivers["switch"], sim.servers["switch"].device.contacts


def test_reaches_every_way_without_disturbing_the_other_switch(rig):
    switch, contacts = rig
    for first in (1, 2, 3, 4):
        switch.select("A", first)
        for second in (4, 3, 2, 1):
            switch.select("B", second)
            assert contacts.ways == [first, second]


def test_a_stuck_switch_and_a_missing_way_are_errors(rig):
    switch, contacts = rig
    with pytest.raises(InstrumentError, match="no way 5"):
        switch.select("A", 5)
    contacts.stuck = True
    with pytest.raises(TransientError, match="stuck"):
        switch.select("A", 3)
