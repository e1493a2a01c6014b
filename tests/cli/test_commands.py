"""The command line as a user meets it."""

import json
import os
import socket
import subprocess
import sys
import types

import pandas as pd
import pytest
import serial.tools
import skrf

import butlerlab as bl
from butlerlab.cli import app
from tests.support import COMMAND, QUIET, ROOT, TABLE4, cli, posix_only, save_bench, simulated, spawn, wait_until


def one_error(result, status, *told):
    lines = result.stderr.strip().splitlines()
    assert (result.exit_code, len(lines), result.stdout) == (status, 1, "")
    assert lines[0].startswith("error: ") and all(part in lines[0] for part in told)


def test_demo(tmp_path):
    result = cli("demo", "--out", tmp_path / "demo")
    assert result.exit_code == 0 and "SIMULATED" in result.stdout and "the Ant2 cable lags" in result.stdout
    assert len(list((tmp_path / "demo" / "paths" / "sweeps").glob("P?_Ant?.s2p"))) == 16
    assert skrf.Network(tmp_path / "demo" / "paths" / "matrix.s8p").nports == 8
    assert set(pd.read_csv(tmp_path / "demo" / "pattern" / "pattern.csv")["port"]) == {"P1", "P2", "P3", "P4"}
    assert (tmp_path / "demo" / "beams.png").read_bytes().startswith(b"\x89PNG")
    one_error(cli("demo", "--out", tmp_path / "demo"), 2, "never overwritten")


def test_the_json_keys_of_release_1_0():
    result = json.loads(cli("analyze", TABLE4, "--map", "P1=P4,P4=P1", "--freq", "5.86GHz", "--json").stdout)
    assert (result["design"], result["frequency_hz"], result["verdict"], result["limits"]) == (
        "planar-2x2",
        5.86e9,
        None,
        [],
    )
    assert result["paths"][0].keys() >= {
        "port",
        "antenna",
        "gain_db",
        "phase_deg",
        "ideal_deg",
        "error_deg",
        "fitted_error_deg",
    }
    assert result["summary"].keys() >= {
        "max_error_deg",
        "rms_error_deg",
        "max_fitted_error_deg",
        "rms_fitted_error_deg",
        "mean_gain_db",
        "excess_loss_db",
    }
    assert result["beams"][0].keys() >= {
        "port",
        "source",
        "peak_deg",
        "peak_db",
        "beamwidth_deg",
        "sidelobe_db",
        "front_to_back_db",
    }
    assert result["findings"][0].keys() >= {"code", "message"} and result["summary"]["min_isolation_db"] is None


def test_mistakes_give_one_message_and_their_status(tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text('[vna]\nresourse = "x"\n')
    one_error(cli("check", "--bench", bench), 2, "bench.toml", "resourse", "resource")
    one_error(cli("analyze", TABLE4, "--freq", "2.4GHz"), 2, "2.4 GHz", "5.86 GHz")
    one_error(cli("analyze", tmp_path / "nothing"), 2, "does not exist")
    one_error(cli("analyze", TABLE4, "--design", "linear-5"), 2, "linear-4")
    one_error(cli("analyze", TABLE4, "--report", TABLE4), 2, ".html")
    one_error(cli("resume", tmp_path), 2, "not a run")
    one_error(cli("measure", "paths", "--step", 1), 2, "--step")
    one_error(cli("replay", TABLE4), 2, "not a wire log")
    with socket.socket() as ours:  # bound and not listening, so it refuses
        ours.bind(("127.0.0.1", 0))
        resource = f"TCPIP0::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        bench.write_text(
            f'[vna]\nresource = "{resource}"\ntimeout_s = 0.3\n[turntable]\nmodel = "grbl"\nport = "no-such-port"\n'
        )
        one_error(cli("measure", "paths", "--bench", bench, "--out", tmp_path / "run"), 3, resource, "Check that")
        checked, planned = cli("check", "--bench", bench), cli("measure", "pattern", "--bench", bench, "--dry-run")
    assert checked.exit_code == 3 and checked.stdout.count("FAILED") == 2 and "turntable.port" in checked.stdout
    assert planned.exit_code == 0 and "a guess" in planned.stdout
    assert not (tmp_path / "run").exists()


def test_limits_set_the_exit_status():
    assert cli("analyze", TABLE4, "--limits", ROOT / "data" / "limits-planar-2x2.toml").exit_code == 1


@pytest.mark.parametrize("turntable", ["grbl", "vxm", "emcenter", "d6050", "none"])
@pytest.mark.parametrize("switch", ["scpi", "none"])
def test_init_writes_a_bench_for_the_chosen_instruments(tmp_path, turntable, switch):
    assert (
        cli(
            "init",
            tmp_path / "real.toml",
            "--vna",
            'TCPIP0::a"b\\::INSTR',
            "--turntable",
            turntable,
            "--switch",
            switch,
        ).exit_code
        == 0
    )
    real = bl.load_bench(tmp_path / "real.toml")
    assert (real.vna.resource, real.simulation, bool(real.switch)) == ('TCPIP0::a"b\\::INSTR', None, switch != "none")
    assert cli("init", tmp_path / "sim.toml", "--turntable", turntable, "--switch", switch).exit_code == 0
    assert cli("check", "--bench", tmp_path / "sim.toml").exit_code == 0
    one_error(cli("init", tmp_path / "sim.toml"), 2, "never overwritten")


def test_sixteen_paths_at_the_keyboard(tmp_path):
    bench, run = bl.init_bench(tmp_path / "bench.toml", switch="none"), tmp_path / "run"
    first = cli("measure", "paths", "--bench", bench, "--out", run, typed="\nwhat\n\n\n")
    assert (
        first.exit_code == 2
        and "Move VNA port 2 from Ant1 to Ant2. Move the load from Ant2 to Ant1." in first.stderr
        and "butlerlab resume" in first.stderr
    )
    second = cli("resume", run, typed="\n" * 14)
    assert second.exit_code == 0 and "not measured" not in second.stdout
    assert {"report.html", "beams.png", "matrix.s8p", "paths.csv"} <= {file.name for file in run.iterdir()}


@pytest.mark.parametrize(
    "serial", ["=1+1", "../x", "<script>alert(1)</script>", "a\n# GHz Port Impedance\x1b[2J $x^$ [red]"]
)
def test_a_serial_number_stays_text(tmp_path, serial):
    with simulated(points=3, switch="none", vna_ports=4) as sim:
        run = bl.measure_paths(sim.bench, tmp_path / "in" / "run", serial=serial, yes=True, **QUIET)
    shown = cli(
        "compare", run.path, run.path, "--export", tmp_path / "in" / "lot", "--report", tmp_path / "in" / "lot.html"
    )
    assert json.loads(cli("analyze", run.path, "--json").stdout)["serial"] == serial
    assert "\x1b" not in shown.stdout + cli("analyze", run.path).stdout
    for table in (run.path / "paths.csv", tmp_path / "in" / "lot" / "units.csv"):
        assert pd.read_csv(table)["serial"][0] == "'" * serial.startswith("=") + serial
    assert "<script" not in (tmp_path / "in" / "lot.html").read_text(encoding="utf-8") + run.analysis._repr_html_()
    assert len(skrf.io.Touchstone(run.path / "matrix.s8p").f) == 3
    assert [entry.name for entry in tmp_path.iterdir()] == ["in"] and not list(tmp_path.rglob("x*"))


def test_output_survives_a_cp1252_console():
    result = subprocess.run(
        [*COMMAND, "analyze", TABLE4], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert result.returncode == 0 and "P1<->P4" in result.stdout.decode("cp1252")


def test_help_imports_no_numerical_library():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "pandas", "scipy", "skrf", "matplotlib", "pyvisa"}


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_each_help_has_an_example(command):
    assert f"butlerlab {command}" in cli(command, "--help").stdout.split("Example")[1]


def test_simulate_serves_another_process(tmp_path):
    bench = tmp_path / "sim.toml"
    server = spawn("simulate", "--write-bench", bench, "--vna", "rohde")
    try:
        wait_until(bench.exists)
        assert "ZNB8" in cli("check", "--bench", bench).stdout
        assert bl.measure_thru(bench, tmp_path / "thru", **QUIET).complete
    finally:
        server.terminate()
        server.communicate(timeout=30)
    bench.write_text("# my real bench")
    one_error(cli("simulate", "--write-bench", bench), 2, "not written by the simulator")


@pytest.mark.parametrize("killed", [False, pytest.param(True, marks=posix_only)])
def test_watch_follows_a_real_time_run_to_its_end_or_its_death(tmp_path, killed):
    with simulated(time_scale=1) as sim:
        sector = ["--start", -4 - 60 * killed, "--stop", 0, "--step", 1]
        process = spawn(
            "measure",
            "pattern",
            "--bench",
            save_bench(sim.bench, tmp_path / "b.toml"),
            "--out",
            tmp_path / "run",
            *sector,
        )
        wait_until((tmp_path / "run" / "sweeps").exists)
        if killed:
            sim.servers["vna"].schedule(process.kill, after=20)
        watched = cli("watch", tmp_path / "run")
        process.communicate(timeout=60)
    assert watched.exit_code == 0 and watched.stdout.count(": running") > 1 and "4 = P4" in watched.stdout
    assert "correction is interpolated" in watched.stdout
    assert (
        ("dead" in watched.stdout and "butlerlab resume" in watched.stdout)
        if killed
        else "finished, 20 of 20" in watched.stdout
    )


def test_init_offers_the_serial_ports_that_it_finds(tmp_path, monkeypatch):
    found = [("COM1", None, "Communications Port"), ("COM5", 0x04B4, "USB Serial Device"), ("COM7", 0x2341, 'Uno\n"x')]
    ports = [types.SimpleNamespace(device=device, vid=vid, description=words) for device, vid, words in found]
    monkeypatch.setattr(serial.tools, "list_ports", types.SimpleNamespace(comports=lambda: ports), raising=False)
    result = cli("init", tmp_path / "bench.toml", "--vna", "COM5", "--turntable", "grbl")
    bench = bl.load_bench(tmp_path / "bench.toml")
    assert "COM5: USB Serial Device" in result.stdout
    assert (bench.vna.resource, bench.turntable.port, bench.sweep.points) == ("COM5", "COM7", 101)
