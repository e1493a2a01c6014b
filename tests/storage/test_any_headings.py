"""Tables with random headings, units, signs and extras are read right, or refused with a --columns that works."""

import random
import re
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import butlerlab as bl

FORMS = ["{} ({})", "{} [{}]", "{}_{}", "{} / {}", "{} in {}", "{}({})", "{} {}"]
EXTRAS = {
    "Return Loss (dB)": (10, 30),
    "VSWR": (1, 2),
    "Temperature (°C)": (20, 25),
    "Humidity (%)": (30, 50),
    "w1 [mm]": (3.1, 3.1),
    "Group delay (ns)": (1, 3),
    "Isolation (dB)": (20, 40),
    "Noise floor (dBm)": (-90, -80),
    "Phase error (deg)": (-9, 9),
    "IF bandwidth (Hz)": (1000, 1000),
    "dB(S(2,1))-dB(S(3,1))": (-1, 1),
    "Run": (1, 9),
    "xyz": (-50, 50),
    "Operator": None,
    "비고": None,
}


def heading(rng, names, units):
    name, unit = rng.choice(names), rng.choice(units)
    text = rng.choice(FORMS).format(name, unit) if unit else name
    return rng.choice([text, text, text.upper(), text.lower()]), unit


def table_of(rng):
    """The columns by heading, the kind of table, and the values that it means."""
    kind = rng.choice(["sweep", "pattern", "paths"])
    count = {"sweep": 9, "pattern": 24, "paths": 16}[kind]
    level_db = np.array([rng.uniform(-30, -1.5) for _ in range(count)])
    phase_deg = np.array([rng.uniform(-180, 180) for _ in range(count)])
    columns = {}
    if kind == "paths":
        columns[rng.choice(["port", "Input", "Beam"])] = [f"P{1 + n // 4}" for n in range(16)]
        columns[rng.choice(["antenna", "Output", "Element"])] = [f"Ant{1 + n % 4}" for n in range(16)]
    if kind == "pattern":
        name, unit = heading(rng, ["Angle", "Azimuth", "Phi", "Az", "Winkel"], ["deg", "°", "degrees", "rad", ""])
        is_rad = unit == "rad" or (not unit and rng.random() < 0.3)
        columns[name] = np.arange(0, 360, 15) * (np.pi / 180 if is_rad else 1)
    name, unit = heading(rng, ["Frequency", "Freq", "f", "Stimulus"], ["Hz", "kHz", "MHz", "GHz", ""])
    hertz = 5.86e9 + 1e7 * np.arange(count) * (kind == "sweep")
    scale = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
    columns[name] = hertz / scale[unit] if unit else [f"{own / 1e6:g} MHz" for own in hertz]
    if is_loss := rng.random() < 0.4:
        name, unit = heading(rng, ["Insertion loss", "Loss", "Attenuation", "IL", "Path loss"], ["dB", ""])
        columns[name] = level_db * rng.choice([-1, -1, 1])
    else:
        name, unit = heading(rng, ["S21", "Magnitude", "Level", "|S21|", "Amplitude"], ["dB", "dB", "linear", ""])
        is_linear = unit == "linear" or (not unit and rng.random() < 0.5)
        columns[name] = 10 ** (level_db / 20) if is_linear else level_db
    names = ["Phase", "S21 phase"] if "S21" in name.upper() and not is_loss else ["Phase"]
    name, unit = heading(rng, names, ["deg", "°", "rad", "radians", ""])
    columns[name] = np.radians(phase_deg) if "rad" in unit or (not unit and rng.random() < 0.5) else phase_deg
    items = [*columns.items()]
    for name in rng.sample([*EXTRAS], rng.randrange(4)):
        cells = [rng.uniform(*EXTRAS[name]) if EXTRAS[name] else rng.choice(["ok", "", "다시"]) for _ in range(count)]
        items.insert(rng.randrange(len(items) + 1), (name, cells))
    return items, kind, level_db, phase_deg


def read(file, kind, columns):
    if kind == "sweep":
        found = bl.inspect(file, columns=columns).network
        assert np.allclose(found.f, 5.86e9 + 1e7 * np.arange(9))
        return found.s_db[:, 1, 0], found.s_deg[:, 1, 0]
    if kind == "paths":
        found = bl.inspect(file, columns=columns)
        assert found.frequency_hz == 5.86e9
        return [own["db"] for own in found.values.values()], [own["deg"] for own in found.values.values()]
    found = bl.analyze(file, columns=columns).patterns
    assert np.allclose(found["azimuth_deg"], np.arange(0, 360, 15)) and set(found["frequency_hz"]) == {5.86e9}
    return found["gain_db"], found["phase_deg"]


@settings(max_examples=4 * settings().max_examples)
@given(st.integers(0, 2**32))
def test_none_is_misread(seed):
    rng = random.Random(seed)
    items, kind, level_db, phase_deg = table_of(rng)
    separator = rng.choice(";\t,")
    rows = [[f'"{name}"' for name, _ in items], *zip(*(cells for _, cells in items), strict=True)]
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "data.csv")).write_text(text, encoding="utf-8")
        try:
            found = read(file, kind, None)
        except bl.InputError as error:
            remedy = re.search(r"--columns (\S+)$", str(error))
            assert remedy, (str(error), text[:400])
            found = read(file, kind, remedy[1])
    assert np.allclose(found, [level_db, phase_deg]), text[:400]
