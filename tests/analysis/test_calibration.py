"""Calibration of other people's files, against error boxes and standards made with scikit-rf, and real data."""

import itertools

import numpy as np
import pytest
import skrf
from skrf.media import DefinedGammaZ0

import butlerlab as bl
from butlerlab.model.kit import Short
from tests.support import MEASURED, board, codes, message, needs_measured, network

UNIT = board("hybrid-90", 2.4e9, np.linspace(0.8, 1.2, 21), board={})
MEDIA = DefinedGammaZ0(UNIT.frequency, gamma=2j * np.pi * UNIT.f)  # so that a metre of line delays by a second
IDEAL = {"open": MEDIA.open(), "short": MEDIA.short(), "load": MEDIA.match(), "thru": MEDIA.thru()}
HYBRID = {"design": "hybrid-90", "frequency": 2.4e9}


def box(seed):
    rng = np.random.default_rng(seed)
    s = np.array([[0.1, 0.8], [0.7, 0.2]]) * np.exp(2j * np.pi * rng.random((2, 2)))
    return network(UNIT.f, s * np.exp(-2j * np.pi * UNIT.f * rng.uniform(1e-9, 3e-9))[:, None, None])


def raw(device, one_way):
    """Through two error boxes and the VNA's own switch."""
    device = skrf.network.two_port_reflect(device, device) if device.nports == 1 else device
    seen = skrf.calibration.calibration.terminate(box(1) ** device ** box(2), box(3).s22, box(4).s22)
    seen.s[:, :, 1] *= not one_way
    return seen


def save(folder, standards, *, one_way=False, pairs=((0, 1), (0, 2), (3, 1), (3, 2))):
    folder.mkdir(exist_ok=True)
    for name, standard in standards.items():
        raw(standard, one_way).write_touchstone(f"cal_{name}", folder)
    for pair in pairs:
        raw(UNIT.subnetwork(list(pair)), one_way).write_touchstone(f"P{pair[0] + 1}_P{pair[1] + 1}", folder)
    return folder


def worst_error(result):
    return np.nanmax(np.abs(result.network.s - UNIT.s))


@pytest.mark.parametrize("delay_ps", [0, 55, 400])
def test_a_raw_vna_with_an_unknown_adapter(tmp_path, delay_ps):
    adapter = MEDIA.line(delay_ps * 1e-12, "m") ** MEDIA.attenuator(-0.1)
    folder = save(tmp_path, IDEAL | {"thru": adapter})
    result = bl.analyze(folder, cal=folder, **HYBRID)
    assert worst_error(result) < 1e-6 and "the full two-port correction" in message(result, "calibrated")
    assert result.processing["correction"] == "full" and not codes(result, "fault")


def test_a_kit_of_coefficients_or_of_files(tmp_path):
    farads, henries = 50e-15 - 310e-27 * UNIT.f, 2e-12 + 100e-24 * UNIT.f
    standards = {
        "open": MEDIA.line(29e-12, "m") ** MEDIA.shunt_capacitor(farads) ** MEDIA.open(),
        "short": MEDIA.line(32e-12, "m") ** MEDIA.inductor(henries) ** MEDIA.short(),
        "load": MEDIA.load(1 / 101),
        "thru": MEDIA.line(84e-12, "m"),
    }
    folder = save(tmp_path / "data", standards)
    (tmp_path / "numbers.toml").write_text(
        "[open]\ndelay_ps = 29\nc = [50, -310]\n[short]\ndelay_ps = 32\nl = [2, 100]\n"
        "[load]\nresistance_ohm = 51\n[thru]\ndelay_ps = 84\n"
    )
    for name, standard in standards.items():
        standard.write_touchstone(name, tmp_path)
    (tmp_path / "files.toml").write_text("".join(f'{n}.file = "{n}.s{s.nports}p"\n' for n, s in standards.items()))
    for kit in ("numbers.toml", "files.toml"):
        assert worst_error(bl.analyze(folder, cal=folder, kit=tmp_path / kit, **HYBRID)) < 1e-6
    assert worst_error(bl.analyze(folder, cal=folder, **HYBRID)) > 0.1, "ideal standards would not do"


def test_an_offsets_loss_is_as_keysight_defines_it():
    reflection = Short(delay_ps=31.8, loss_gohm_s=2.36).reflection(np.array([4e9]))[0]
    # There and back, loss * delay * sqrt(f / 1 GHz) / 50 ohm nepers; and up to as much again in the line's step.
    assert np.log(abs(reflection)) == pytest.approx(-0.003002 * (1 + np.sinc(4 * 4e9 * 31.8e-12)), rel=0.01)


def test_one_way_is_fully_corrected_only_where_the_unit_was_turned_round(tmp_path):
    forwards = save(tmp_path / "forwards", IDEAL, one_way=True, pairs=[(0, 1), (0, 2)])
    both = save(tmp_path / "both", IDEAL, one_way=True, pairs=[(0, 1), (0, 2), (1, 0), (2, 0)])
    enhanced, full = (bl.analyze(folder, cal=folder, **HYBRID) for folder in (forwards, both))
    assert worst_error(full) < 1e-6 and "turned round" in message(full, "calibrated")
    assert "enhanced response" in message(enhanced, "calibrated")
    wrong = (enhanced.paths["gain_db"] - full.paths["gain_db"]).abs()[:2]
    assert (wrong > 1e-3).all() and (wrong < enhanced.paths["gain_interval_db"][:2]).all()


SWAPPED = {
    "open": skrf.network.two_port_reflect(IDEAL["open"], IDEAL["short"]),
    "short": skrf.network.two_port_reflect(IDEAL["short"], IDEAL["open"]),
}
WRONG = [SWAPPED, {"load": IDEAL["open"]}, {"short": MEDIA.load(-0.5)}, {"thru": MEDIA.attenuator(-9)}]


@pytest.mark.parametrize("standards", WRONG)
def test_a_wrong_standard_is_found_and_nothing_passes(tmp_path, standards):
    folder = save(tmp_path, IDEAL | standards)
    result = bl.analyze(folder, cal=folder, limits=bl.Limits.from_dict({"max_imbalance_db": 99}), **HYBRID)
    assert codes(result, "fault") - {"data-in-doubt"} == {"calibration-failed"} and result.verdict == "fail"


def test_standards_in_one_port_files_are_named_by_their_port(tmp_path):
    folder = save(tmp_path, {"thru": IDEAL["thru"]})
    for name, port in itertools.product(("open", "short", "load"), (0, 1)):
        raw(IDEAL[name], False).subnetwork([port]).write_touchstone(f"{name.title()} port{port + 1}", folder)
    assert worst_error(bl.analyze(folder, cal=folder, **HYBRID)) < 1e-4


def test_what_cannot_be_calibrated_is_refused(tmp_path):
    folder = save(tmp_path / "cal", IDEAL, pairs=())
    other = UNIT.subnetwork([0, 1]).interpolate(skrf.Frequency(2.3, 2.5, 4, "GHz"))
    other.write_touchstone("P1_P2", tmp_path)
    for source, told in ((tmp_path / "P1_P2.s2p", "another sweep"), (UNIT, "two-port sweeps")):
        with pytest.raises(bl.InputError, match=told):
            bl.analyze(source, cal=folder, **HYBRID)
    (folder / "cal_short.s2p").unlink()
    with pytest.raises(bl.InputError, match="has no short"):
        bl.analyze(UNIT, cal=folder, **HYBRID)


@needs_measured
def test_the_public_nanovna_files():
    folder = MEASURED / "scikit-rf"
    result = bl.analyze(*sorted(folder.glob("dut_raw_*")), cal=folder, design="hybrid-90", frequency="1.5GHz")
    assert result.paths["gain_db"][:2].tolist() == pytest.approx([-3.143, -3.492], abs=0.001)
    assert result.paths["phase_deg"][:2].tolist() == pytest.approx([-94.23, 175.90], abs=0.01)
    assert result.return_loss["return_loss_db"][0] == pytest.approx(26.30, abs=0.01)


def pair_files(folder, unit, loads):
    """Each pair of ports with scikit-rf's loads on the rest. `loads` gives a reflection for each sweep and port."""
    for number, pair in enumerate(itertools.combinations(range(8), 2)):
        ended = unit
        for port in sorted(set(range(8)) - {*pair}, reverse=True):
            ended = skrf.network.connect(ended, port, network(unit.f, np.full(len(unit.f), loads[number, port])), 0)
        ended.write_touchstone(f"p{pair[0] + 1}{pair[1] + 1}", folder)


@pytest.mark.parametrize("do_they_stay", [True, False])
def test_loads_are_removed_from_all_pairs_only_if_they_stayed_on_their_ports(tmp_path, do_they_stay):
    unit = board("linear-4", 5.8e9, np.linspace(0.98, 1.02, 3))
    loads = 0.15 * np.exp(2j * np.pi * np.random.default_rng(0).random((1 if do_they_stay else 28, 8)))
    pair_files(tmp_path, unit, np.broadcast_to(loads, (28, 8)))
    result = bl.analyze(tmp_path)
    assert ("idle-removed" in codes(result)) == do_they_stay == (np.abs(result.network.s - unit.s).max() < 1e-3)
    assert ("reflections-disagree" in codes(result)) != do_they_stay
