"""Phase steps, the best frequency and bandwidths, against closed forms; and the yield of boards."""

import numpy as np
import pytest

import butlerlab as bl
from tests.support import SWAP, TABLE4, board, codes, network, unit_network

FREQUENCY_HZ = np.linspace(2e9, 3e9, 101)


def limits(**bounds):
    return bl.Limits.from_dict(bounds)


def drifting():
    """Ideal at 2.4 GHz. Away from it Ant4 turns by 50°, Ant1 loses 8 dB and P1 reflects 1, each per GHz."""
    away = (FREQUENCY_HZ - 2.4e9) / 1e9
    s = np.full((len(away), 8, 8), 0.01 + 0j)
    s[:, 4:, :4] = 0.7 * bl.load_design("linear-4").weights.T
    s[:, 7, :4] *= np.exp(1j * np.radians(50 * away))[:, None]
    s[:, 4, :4] *= 10 ** (-8 * np.abs(away) / 20)[:, None]
    s[:, :4, 4:] = s[:, 4:, :4].swapaxes(1, 2)
    s[:, 0, 0] = np.abs(away) + 1e-9
    return network(FREQUENCY_HZ, s)


def test_the_steps_of_table_4_are_between_neighbours_in_the_square():
    steps = bl.analyze(TABLE4, map=SWAP).steps.query("port == 'P1'")
    assert (steps["from_antenna"] + steps["to_antenna"]).tolist() == ["Ant1Ant2", "Ant1Ant3", "Ant2Ant4", "Ant3Ant4"]
    assert steps["step_deg"].tolist() == pytest.approx([93, 94, 106, 105])  # from -199, -106, -105 and 0
    assert steps["error_deg"].tolist() == pytest.approx([3, 4, 16, 15])


def test_steps_follow_the_array_under_a_map():
    unit = unit_network("linear-4", unit="ideal", exchanges=[["Ant1", "Ant3"]])
    steps = bl.analyze(unit, design="linear-4", map="Ant1=Ant3,Ant3=Ant1").steps.query("port == 'P1'")
    assert (steps["from_antenna"] + steps["to_antenna"]).tolist() == ["Ant3Ant2", "Ant2Ant1", "Ant1Ant4"]
    assert steps["step_deg"].tolist() == pytest.approx([-45] * 3)


def test_the_best_frequency_and_each_bandwidth():
    result = bl.analyze(drifting(), design="linear-4", frequency="2.45GHz")
    assert result.summary["best_frequency_hz"] == 2.4e9
    bands = result.bandwidths.set_index("figure")
    edges = {"phase": (2.2, 2.6), "balance": (2.15, 2.65), "return loss": (2.0838, 2.7162), "isolation": (2, 3)}
    for figure, ghz in edges.items():
        assert bands.loc[figure, ["low_hz", "high_hz"]].tolist() == pytest.approx(np.array(ghz) * 1e9, abs=2e5)
    assert bands["reaches_edge"].tolist() == [False, False, False, True]
    assert bands.loc["phase", "width_percent"] == pytest.approx(100 * 0.4 / 2.4)


@pytest.mark.parametrize(("bound", "verdict"), [(5.1, "pass"), (4.9, "fail")])
def test_a_limit_on_the_steps(bound, verdict):
    result = bl.analyze(drifting(), design="linear-4", limits=limits(max_step_error_deg=bound, band=[2.35e9, 2.5e9]))
    assert (result.verdict, result.limits["worst"][0]) == (verdict, pytest.approx(5))
    assert result.limits["where"][0].endswith("Ant3 to Ant4")
    assert result.bandwidths["high_hz"][0] == pytest.approx(2.4e9 + bound / 50 * 1e9)


def test_one_frequency_has_no_band_and_no_best():
    result = bl.analyze(TABLE4, map=SWAP)
    assert result.bandwidths.empty and np.isnan([result.summary[k] for k in ("best_frequency_hz", "centre_hz")]).all()


def test_the_plot_of_the_steps_shows_them_over_their_ideal():
    ax = bl.plot_steps(bl.analyze(drifting(), design="linear-4"))
    assert ax.lines[2].get_ydata() == pytest.approx(-45 + 50 * (FREQUENCY_HZ - 2.4e9) / 1e9)
    assert {line.get_ydata()[0] for line in ax.lines[13:]} == {-45, 135, -135, 45}


def test_the_yield_of_a_board_is_that_of_measured_boards():
    wide, narrow = (limits(max_step_error_deg=12, band=[2.45e9 * (1 - x), 2.45e9 * (1 + x)]) for x in (0.1, 0.005))
    assert {bl.analyze(board("linear-4", 2.45e9, seed=seed), limits=wide).verdict for seed in range(3)} == {"fail"}
    hopeless, easy = (bl.predict_yield(bounds, design="linear-4", trials=30) for bounds in (wide, narrow))
    assert (hopeless.yield_fraction, easy.yield_fraction, codes(easy)) == (0, 1, {"design-moved"})
    assert bl.predict_yield(narrow, design="linear-4", trials=30, permittivity_percent=30).yield_fraction < 0.7
    assert bl.predict_yield(narrow, design="linear-4", trials=30, centre="2.8GHz").yield_fraction == 0


def test_a_yield_without_a_circuit_says_what_it_leaves_out():
    values = {"name": "divider", "frequency": "1GHz", "ports": ["In"], "antennas": ["A", "B"]}
    design = bl.Design.from_dict(values | {"phase_deg": {"In": [0, 0]}})
    assert codes(bl.predict_yield(limits(max_step_error_deg=9), design=design, trials=3)) == {"no-circuit"}
