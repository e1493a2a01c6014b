"""Antennas with closed forms, and their far fields written as each solver writes them."""

import numpy as np

OHM = 376.730313


def grid(step_deg=5.0, last_theta_deg=180):
    theta, phi = np.meshgrid(np.arange(0, last_theta_deg + 0.1, step_deg), np.arange(0, 360.1, step_deg), indexing="ij")
    return theta.ravel(), phi.ravel()


def frame(theta_deg, phi_deg):
    """The unit vectors r, theta and phi, each shaped (3, direction)."""
    t, p = np.radians(theta_deg), np.radians(phi_deg)
    return (
        np.array([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)]),
        np.array([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)]),
        np.array([-np.sin(p), np.cos(p), 0 * p]),
    )


def short_dipole(theta_deg, phi_deg, moment=(0, 0, 1)):
    """E(theta) and E(phi), whose squares add up to the directivity."""
    _, along_theta, along_phi = frame(theta_deg, phi_deg)
    unit = np.array(moment, dtype=complex) / np.linalg.norm(moment)
    return 1.5**0.5 * unit @ along_theta, 1.5**0.5 * unit @ along_phi


def pencil(theta_deg, phi_deg, towards=(40, 70), power=20):
    """A beam of cos^power in power, polarised along Ludwig's x. Its directivity is 2 (power + 1)."""
    cos = np.maximum(frame(*towards)[0] @ frame(theta_deg, phi_deg)[0], 0)
    field, p = np.sqrt(2 * (power + 1) * cos**power) + 0j, np.radians(phi_deg)
    return field * np.cos(p), -field * np.sin(p)


def _rows(*columns, separator=" "):
    return "".join(separator.join(f"{value:.6e}" for value in row) + "\n" for row in np.column_stack(columns))


def _parts(e_theta, e_phi):
    return e_theta.real, e_theta.imag, e_phi.real, e_phi.imag


def _level(*fields):
    return 10 * np.log10(sum(np.abs(field) ** 2 for field in fields) + 1e-20)


def ffd(antenna, hertz=(2.4e9,), step_deg=5.0):
    theta, phi = grid(step_deg)
    block = _rows(*_parts(*(own * np.sqrt(OHM / (2 * np.pi)) for own in antenna(theta, phi))))
    head = f"0 180 {len(set(theta))}\n0 360 {len(set(phi))}\nFrequencies {len(hertz)}\n"
    return head + "".join(f"Frequency {own:.6e}\n{block}" for own in hertz)


def ffs(antenna, hertz=(2.4e9,)):
    phi, theta = (own.ravel() for own in np.meshgrid(np.arange(0, 361.0, 5), np.arange(0, 181.0, 5), indexing="ij"))
    volts = (own * np.sqrt(0.5 * OHM / (2 * np.pi)) for own in antenna(theta, phi))
    block = (
        "// >> Total #phi samples, total #theta samples\n73 37\n\n"
        "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n" + _rows(phi, theta, *_parts(*volts))
    )
    return (
        "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
        f"// #Frequencies\n{len(hertz)}\n\n// Position\n0 0 0\n\n// zAxis\n0 0 1\n\n// xAxis\n1 0 0\n\n"
        "// Radiated/Accepted/Stimulated Power , Frequency\n"
        + "".join(f"0.5\n0.5\n0.5\n{own:e}\n\n" for own in hertz)
        + "\n".join([block] * len(hertz))
    )


def ffe(antenna, hertz=(2.4e9,)):
    theta, phi = grid()
    fields = antenna(theta, phi)
    heading = '"Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Theta)" "Gain(Phi)" "Gain(Total)"'
    rows = _rows(theta, phi, *_parts(*(7 * own for own in fields)), *map(_level, fields), _level(*fields))
    return "##File Type: Far field\n##File Format: 8\n** a comment, with a comma\n\n" + "".join(
        f"#Request Name: FarField1\n#Frequency: {own:E}\n#Coordinate System: Spherical\n#No. of Theta Samples: 37\n"
        f"#No. of Phi Samples: 73\n#Result Type: Gain\n#No. of Header Lines: 1\n# {heading}\n{rows}\n"
        for own in hertz
    )


def grasp(antenna, components=1):
    """Polar cuts through both poles, as is usual."""
    theta, text = np.arange(-180, 181.0, 5), ""
    for phi in range(0, 180, 5):
        e_theta, e_phi = antenna(theta, np.full(len(theta), phi))
        cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
        x, y = e_theta * cos - e_phi * sin, e_theta * sin + e_phi * cos
        pair = {1: (e_theta, e_phi), 2: ((x + 1j * y) / 2**0.5, (x - 1j * y) / 2**0.5), 3: (x, y)}[components]
        text += f"Field data in cuts\n-180.0 5.0 73 {phi:.1f} {components} 1 2\n" + _rows(*_parts(*pair))
    return text


def cst_text(antenna):
    theta, phi = grid()
    e_theta, e_phi = antenna(theta, phi)
    head = (
        "Theta [deg.]  Phi   [deg.]  Abs(Grlz)[dBi   ]   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]  Abs(Phi  )[dBi   ]  "
        "Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n" + "-" * 150 + "\n"
    )
    parts = _level(e_theta), np.angle(e_theta, deg=True), _level(e_phi), np.angle(e_phi, deg=True)
    return head + _rows(theta, phi, _level(e_theta, e_phi), *parts, 0 * theta + 40, separator="   ")


def hfss_table(antenna, step_deg=5.0, last_theta_deg=180, hertz=(2.4e9,)):
    """With phi from -180° to 180°."""
    theta, phi = grid(step_deg, last_theta_deg)
    level_db = _level(*antenna(theta, phi - 180))
    return '"Freq [GHz]","Phi [deg]","Theta [deg]","dB(RealizedGainTotal) []"\n' + "".join(
        _rows(0 * phi + own / 1e9, phi - 180, theta, level_db, separator=",") for own in hertz
    )


WRITERS = {
    "a.ffd": ffd,
    "a.ffs": ffs,
    "a.ffe": ffe,
    "a.cut": grasp,
    "circular.cut": lambda antenna: grasp(antenna, 2),
    "ludwig.cut": lambda antenna: grasp(antenna, 3),
    "cst.txt": cst_text,
    "hfss.csv": hfss_table,
}
