import pytest

from tests.campaign import FAULTS, run_case


@pytest.mark.parametrize("seed", [*range(len(FAULTS)), 52, 55, 250, 854])
def test_a_fault_ends_in_the_undisturbed_data(seed):
    assert run_case(seed)[0] == FAULTS[seed % len(FAULTS)]


@pytest.mark.parametrize("seed", [7, 13])
def test_and_with_two_axes(seed):
    assert run_case(seed, has_two_axes=True)[0] == FAULTS[seed]
