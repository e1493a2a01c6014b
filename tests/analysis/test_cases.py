"""Modelled units from another simulator than ours, whose truth is known. tests/cases/README.md describes them."""

import json
import re

import pytest

import butlerlab as bl
from tests.support import CASES, cli, codes, finding, message

PHYSICS, EXPORTS, TYPED = (CASES / name for name in ("physics", "exports", "typed"))
BOARD = {"design": "linear-4", "frequency": "5.8GHz"}
HYBRID = {"design": "hybrid-90", "frequency": "2.4GHz"}


def peaks(result, source):
    return ((result.beams.query("source == @source")["peak_deg"] + 180) % 360 - 180).tolist()


@pytest.mark.parametrize(("name", "ghz"), [("sound_fr4_2g45", 2.45), ("sound_28g", 28)])
@pytest.mark.parametrize("options", [{}, {"design": "linear-4"}])
@pytest.mark.parametrize("is_asked", [False, True])
def test_a_sound_board_in_another_band(name, ghz, options, is_asked):
    result = bl.analyze(PHYSICS / f"{name}.s8p", frequency=ghz * 1e9 if is_asked else None, **options)
    assert (result.design, codes(result, "fault"), codes(result, "warning")) == ("linear-4", set(), set())
    assert f"to {ghz:g} GHz" in message(result, "design-moved") and result.trim.empty
    assert ("design-recognised" in codes(result)) == (not options)
    assert peaks(result, "predicted") == pytest.approx([14.5, -48.6, 48.6, -14.5], abs=0.2)
    assert result.summary["centre_hz"] == pytest.approx(ghz * 1e9, rel=0.005)


def test_a_sound_board_of_rat_races():
    result = bl.analyze(PHYSICS / "sound_180.s8p", frequency="5.8GHz")
    assert (result.design, codes(result)) == ("linear-4-180", {"design-recognised"})
    assert result.steps["step_deg"].tolist() == pytest.approx([0] * 3 + [180] * 3 + [-90] * 3 + [90] * 3, abs=0.1)


@pytest.mark.parametrize(
    ("file", "options", "order"),
    [
        (PHYSICS / "renumbered_8x8.s16p", {"design": "linear-8", "frequency": "5.8GHz"}, "13572468"),
        (TYPED / "linear8-interleaved.csv", {}, "15263748"),
    ],
)
def test_antennas_in_another_order(file, options, order):
    result = bl.analyze(file, **options)
    told = message(result, "ports-swapped")
    assert codes(result, "fault") == {"ports-swapped"} and ", ".join(f"Ant{n}" for n in order) in told
    mapped = bl.analyze(file, map=re.search(r"--map ([\w=,]+)", told)[1], **options)
    assert mapped.summary["max_step_error_deg"] < 0.3 and not codes(mapped, "fault")


def test_a_wrong_laminate_is_a_shifted_centre_and_gets_no_trim():
    result = bl.analyze(PHYSICS / "laminate.s8p", **BOARD)
    assert codes(result, "fault") == {"centre-shift"} and result.trim.empty
    assert result.summary["centre_hz"] == pytest.approx(0.965 * 5.8e9, rel=0.002)
    assert re.search(r"about 8 % too high.*Scale every length by 0\.96[56]", message(result, "centre-shift"))


@pytest.mark.parametrize(
    ("name", "options", "code", "parts", "told"),
    [
        ("hybrid", BOARD, "uneven-split", ["H1"], "splits 3.0 dB unevenly"),
        ("shifter", BOARD, "line-length", ["S1", "X1"], "S1 line lags by 20.0°"),
        ("crossover", BOARD, "lossy-part", ["X1"], "by 2.1 dB"),
        ("loose_pin", BOARD, "bad-connector", ["Ant3", "X2"], "a loose pin or a crack (0.9"),
        ("cable_8mm", {}, "cable-length", ["Ant2"], "8.0 mm too long"),
        ("cable_35mm", {}, "cable-length", ["Ant2"], "35.0 mm too long"),
        (
            "inner_cable_15mm",
            {},
            "cable-length",
            ["H1-H3", "H1-H4"],
            "H1-H3 cable lags by 152.0°, as if 15.0 mm too long",
        ),
    ],
)
def test_the_part_that_is_off(name, options, code, parts, told):
    result = bl.analyze(PHYSICS / f"{name}.s8p", **options)
    (fault,) = (f for f in json.loads(result.to_json())["findings"] if f["severity"] != "info")
    assert (fault["code"], fault["parts"]) == (code, parts) and told in fault["message"]
    trim_mm = {"cable_8mm": [0, -8, 0, 0], "cable_35mm": [0, -35, 0, 0]}.get(name, [])
    assert result.trim["trim_mm"].tolist() == pytest.approx(trim_mm, abs=0.1)


@pytest.mark.parametrize(
    ("source", "options", "source_of_beams"),
    [
        (EXPORTS / "butler_2g4.s8p", {"design": "linear-4", "frequency": "2.4GHz"}, "predicted"),
        (EXPORTS / "beams_28g", {"design": "linear-4"}, "ideal"),
        (EXPORTS / "beams_28g", {}, "ideal"),
    ],
)
def test_a_shipped_array_moves_to_the_datas_band(source, options, source_of_beams):
    result = bl.analyze(source, **options)
    assert peaks(result, source_of_beams) == pytest.approx([14.5, -48.6, 48.6, -14.5], abs=0.05)
    assert "design-moved" in codes(result) and not codes(result, "fault")


def test_a_design_file_stays_where_it_is_and_says_so():
    result = bl.analyze(EXPORTS / "butler_2g4.s8p", design=bl.load_design("linear-4", centre="3GHz"), frequency=2.4e9)
    assert "are for 3 GHz" in message(result, "off-centre")
    assert peaks(result, "ideal")[0] == pytest.approx(18.21, abs=0.01)  # asin(1/4 * 3/2.4)


def test_patterns_that_show_no_design_are_held_against_none():
    for source in (EXPORTS / "dual_feed", EXPORTS / "dual_feed" / "horn_port1.csv"):
        result = bl.analyze(source)
        assert (result.design, {*result.beams["source"]}, codes(result)) == (None, {"measured"}, {"no-design"})
    assert "beam-misdirected" in codes(bl.analyze(EXPORTS / "dual_feed", design="planar-2x2"))


@pytest.mark.parametrize("options", [HYBRID, {}])
def test_a_hybrid_numbered_another_way(options):
    file = EXPORTS / "hybrid_inputs_first.s4p"
    result = bl.analyze(file, **options)
    assert (result.design, codes(result, "fault")) == ("hybrid-90", {"ports-swapped"})
    maps = re.findall(r"--map ([\w=,]+)", message(result, "ports-swapped"))
    assert maps[0] == "P2=P4,P3=P2,P4=P3"
    for mapping in maps:
        mapped = bl.analyze(file, map=mapping, **options)
        assert mapped.paths["gain_db"][:2].tolist() == pytest.approx([-3.2, -3.4], abs=0.005)
        assert mapped.steps["step_deg"][0] == pytest.approx(-88, abs=0.01) and not codes(mapped, "fault")


def test_a_jump_in_a_sweep_is_blamed_before_the_unit():
    result = bl.analyze(EXPORTS / "phase_jump", **HYBRID)
    assert not codes(result, "fault") and not finding(result, "sweep-jump").parts
    assert re.search(r"P1P3.s2p.*2.34 GHz to 2.35 GHz.*2.47 GHz to 2.48 GHz", message(result, "sweep-jump"))


def test_the_command_takes_centre_and_spacing():
    options = "--centre", "2.45GHz", "--spacing", "70mm", "--json"
    result = json.loads(cli("analyze", PHYSICS / "sound_fr4_2g45.s8p", *options).stdout)
    assert result["beams"][0]["peak_deg"] == pytest.approx(12.62, abs=0.01)  # asin(122.4 mm / 70 mm / 8)
    assert "design-moved" not in {f["code"] for f in result["findings"]}
    lot = json.loads(cli("compare", *[PHYSICS / "sound_fr4_2g45.s8p"] * 2, *options).stdout)
    assert [(unit["design"], unit["frequency_hz"]) for unit in lot["units"]] == [("linear-4", 2.45e9)] * 2


@pytest.mark.parametrize(("bound_deg", "verdict", "severity"), [(6, "fail", "warning"), (30, "pass", "info")])
def test_a_centre_that_nobody_stated_is_offered_as_the_reason_only_if_the_unit_fails(bound_deg, verdict, severity):
    result = bl.analyze(PHYSICS / "laminate.s8p", limits=bl.Limits.from_dict({"max_phase_error_deg": bound_deg}))
    assert result.verdict == verdict and "centre-shift" in codes(result, severity)
