"""Matrix, antennas or room; and levels."""

import numpy as np
import pytest

import butlerlab as bl
from tests.support import QUIET, beam, codes, fields, network, simulated


def survey(folder, **simulation):
    with simulated(points=101, **simulation) as sim:
        thru = bl.measure_thru(sim.bench, folder / "thru", **QUIET)
        bl.measure_paths(sim.bench, folder / "paths", thru=thru, **QUIET)
        for name in ("pattern", "elements"):
            getattr(bl, f"measure_{name}")(sim.bench, folder / name, thru=thru, step_deg=10, **QUIET)
    return sim


def synthesis_error_db(result):
    levels = result.cuts.query("source in ('measured', 'synthesized')").pivot(
        index=["port", "azimuth_deg"], columns="source", values="level_db"
    )
    return (levels["measured"] - levels["synthesized"])[levels["measured"] > -15].abs().max()


def causes(result):
    return {code for code in codes(result) if code.startswith("cause-")}


def test_coupling_is_put_down_to_the_array_and_synthesis_matches(tmp_path):
    survey(tmp_path, unit="ideal", noise=True)
    result = bl.analyze(tmp_path)
    print(f"synthesized against measured: {synthesis_error_db(result):.3f} dB")
    assert synthesis_error_db(result) < 0.3
    assert causes(result) == {"cause-antennas"}
    width = result.attribution.query("metric == 'beamwidth_deg'")
    assert width["antennas"].tolist() == pytest.approx([73.0 - 84.18] * 4, abs=0.7)  # sampled every 10°
    assert np.allclose(width["ideal"] + width["matrix"] + width["antennas"] + width["rest"], width["measured"])
    assert causes(bl.analyze(tmp_path / "paths", tmp_path / "pattern")) == {"cause-outside-matrix"}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"cable_mm": {"Ant2": 2.5}}, {"cause-matrix"}),
        ({"element_offset_deg": {"Ant2": -25}}, {"cause-antennas"}),
        ({}, set()),
    ],
)
def test_the_same_phase_error_is_traced_to_where_it_is(tmp_path, fault, cause):
    survey(tmp_path, coupling=False, noise=True, **fault)
    assert causes(bl.analyze(tmp_path)) == cause


def test_a_line_arrays_mirror_lobe_is_neither_its_peak_nor_its_side_lobe(tmp_path):
    survey(tmp_path, design="linear-4", unit="ideal", coupling=False)
    result = bl.analyze(tmp_path)
    for source in ("synthesized", "measured"):
        peaks = [beam(result, port, source).peak_deg for port in ("P1", "P2", "P3", "P4")]
        assert peaks == pytest.approx([14.48, 360 - 48.59, 48.59, 360 - 14.48], abs=1.2)  # sampled every 10°
        assert beam(result, "P1", source).sidelobe_db == pytest.approx(-11.3, abs=0.3)
    assert not causes(result)


def test_the_arrays_s_parameters_account_for_mismatch(tmp_path):
    sim = survey(tmp_path, seed=5)
    frequency_hz = np.linspace(5e9, 6e9, 101)
    sources = network(frequency_hz, sim.world.unit.s(frequency_hz)), tmp_path / "pattern", tmp_path / "elements"
    assumed = bl.analyze(*sources)
    included = bl.analyze(*sources, array=network(frequency_hz, sim.world.array_s(frequency_hz)[0]))
    assert "mismatch-assumed" in codes(assumed) and "mismatch-included" in codes(included)
    assert synthesis_error_db(included) < 1e-6 < 0.1 < synthesis_error_db(assumed)


def test_levels(tmp_path):
    with simulated(unit="ideal", coupling=False, loss_db=dict.fromkeys(["P1", "P2", "P3", "P4"], 15)) as sim:
        thru = bl.measure_thru(sim.bench, tmp_path / "thru", **QUIET)
        paths = bl.measure_paths(sim.bench, tmp_path / "paths", thru=thru, **QUIET)
        pattern = bl.measure_pattern(sim.bench, tmp_path / "pattern", thru=thru, step_deg=15, **QUIET)
        reference = bl.measure_reference(sim.bench, tmp_path / "horn", thru=thru, **QUIET)
    (tmp_path / "horn.csv").write_text("Frequency (GHz);Gain (dBi)\n5,72;11\n6,00;13\n")  # 12 dBi at 5.86 GHz
    by_horn = {"reference": reference, "reference_gain": tmp_path / "horn.csv", "range_m": 50}
    for options, expected in (
        ({"levels": "dbi"}, 6.02 + 8 - 15),
        ({"levels": "dbi", **by_horn}, 6.02 + 8 - 15),
        ({"levels": "compensated"}, 6.02),
    ):
        result = bl.analyze(paths, pattern, **options)
        assert [beam(result, "P1", step).peak_db for step in ("predicted", "measured")] == pytest.approx(
            [expected] * 2, abs=0.01
        )
    assert bl.analyze(pattern).cuts.groupby(["port", "source"])["level_db"].max().tolist() == [0] * 8
    with pytest.raises(bl.InputError, match="needs both"):
        bl.analyze(pattern, levels="dbi", reference=reference)


def test_a_short_range_and_a_null_in_the_noise_are_flagged(tmp_path):
    with simulated(unit="ideal", coupling=False, noise=True, points=101) as sim:
        run = bl.measure_pattern(sim.bench, tmp_path / "run", step_deg=45, **QUIET)
    assert "null-in-noise" in codes(run.analysis) and "near-field" not in codes(run.analysis)
    assert "near-field" in codes(bl.analyze(run, range_m=0.1))
    assert len(fields(run.analysis, "P1")[0]) == 8
