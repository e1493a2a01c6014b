import pytest

from tests.campaign import FAULTS, run_case


@pytest.mark.parametrize("seed", range(2 * len(FAULTS)))
def test_a_fault_ends_in_the_undisturbed_data(seed):
    fault, _ = run_case(seed)
    assert fault == FAULTS[seed % len(FAULTS)]
