"""Put single sweeps together into the matrix of the whole unit, and say what does not add up."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from butlerlab.analysis.correct.noise import noise_rms
from butlerlab.analysis.correct.thru import Thru
from butlerlab.analysis.matrix.thinning import thinned
from butlerlab.model.bench import UncertaintySettings
from butlerlab.model.data import MATRIX_FIGURES, Connection, Finding, Matrix, PathSet, Sweep
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.units import (
    UNKNOWN,
    Complexes,
    Floats,
    db,
    format_frequency,
    interpolate,
    max_known,
    mean_known,
    rms,
)

_REFLECTIONS_AGREE = 0.05
_SAME_READING = 0.003
"""Readings this close (-50 dB) are one for the tables. Limits are held against each of them all the same."""
_REPEATS_DEG, _REPEATS_DB, _REPEATS_SIGMAS = 6.0, 1.0, 6.0
"""Two repeats of a path may differ by this much; or by this many of its standard uncertainties, if that is more."""


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def path_indices(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Index a matrix of all labels with these to get its paths, shaped (port, antenna)."""
    ports, antennas = ([design.labels.index(label) for label in side] for side in (design.ports, design.antennas))
    return np.array(antennas)[None, :], np.array(ports)[:, None]


def _common_axis(connections: Sequence[Connection], notes: list[Finding]) -> Floats:
    axes = Counter(connection.sweep.frequency_hz.tobytes() for connection in connections)
    usual = np.frombuffer(axes.most_common(1)[0][0])
    low = max(connection.sweep.frequency_hz[0] for connection in connections)
    high = min(connection.sweep.frequency_hz[-1] for connection in connections)
    shared = usual[(usual >= low * (1 - 1e-9)) & (usual <= high * (1 + 1e-9))]
    odd = [
        c.name for c in connections if len(f := c.sweep.frequency_hz) != len(usual) or not np.allclose(f, usual, 1e-9)
    ]
    if low > high * (1 + 1e-9):
        raise InputError(f"{some(odd)}: no frequency in common with the other sweeps. Leave them out.")
    if odd:
        span = f"{format_frequency(low)} to {format_frequency(high)}"
        notes.append(
            Finding("unequal-grids", f"{some(odd)}: other frequencies than the rest. Interpolated, over {span}.")
        )
    return shared if len(shared) else np.array([low])


def _duplicates(connections: Sequence[Connection], notes: list[Finding]) -> None:
    seen: dict[bytes, str] = {}
    for connection in connections:
        if len(connection.sweep.s) > 1 and connection.sweep.known.sum() + len(connection.sweep.s) > 3:
            first = seen.setdefault(connection.sweep.s.tobytes(), connection.name)
            if first != connection.name:
                message = f"{first} and {connection.name} hold the very same numbers. Was one sweep saved twice?"
                notes.append(Finding("duplicate-sweep", message, doubts=MATRIX_FIGURES))


def _one_set(design: Design, paths: PathSet, axis: Floats, stated: UncertaintySettings, notes: list[Finding]) -> Matrix:
    size = len(design.labels)
    s = np.full((len(axis), size, size), UNKNOWN)
    has_phase, has_gain, estimated, filled = np.zeros((4, size, size), dtype=bool)
    noise, z0 = np.full((size, size), np.nan), np.full(size, 50.0)
    thru = Thru(paths.thru) if paths.thru else None
    disagreeing: dict[str, float] = {}
    is_port = np.isin(design.labels, design.ports)
    further: dict[tuple[int, int], list[Complexes]] = defaultdict(list)
    for connection in paths.connections:
        sweep, at = connection.sweep, [design.labels.index(port) for port in connection.ports]
        rough = np.full(sweep.known.shape, paths.switched and not paths.calibration) & _same_side(
            connection.leads, len(at)
        )
        values = interpolate(sweep.frequency_hz, sweep.s, axis)
        sigma = np.where(sweep.has_phase, noise_rms(sweep.frequency_hz, sweep.s), np.nan)
        if thru:
            factors, inexact = thru.factors(connection.leads, len(at), axis)
            values, sigma, rough = values / factors, sigma / rms(factors, 0), rough | inexact
        z0[at] = sweep.z0
        for row, column in np.argwhere(sweep.known):
            term = at[row], at[column]
            if not filled[term]:
                s[:, term[0], term[1]], noise[term], filled[term] = values[:, row, column], sigma[row, column], True
                has_phase[term] = sweep.has_phase[row, column] and (thru is None or thru.has_phase)
                has_gain[term], estimated[term] = sweep.has_gain[row, column], rough[row, column]
            elif is_port[at[row]] != is_port[at[column]]:
                if (sweep.has_phase[row, column], sweep.has_gain[row, column]) == (has_phase[term], has_gain[term]):
                    further[term].append(values[:, row, column])
            elif sweep.has_gain[row, column] and not rough[row, column]:
                before, now = s[:, term[0], term[1]], values[:, row, column]
                has_phase[term] &= sweep.has_phase[row, column]
                gap = float(rms(before - now if has_phase[term] else np.abs(before) - np.abs(now)))
                # The receiving lead's reflection comes back through the unit, with another phase on each path.
                passed = np.nan_to_num(rms(np.delete(values[:, :, column], row, axis=1)))
                if row == column and gap > _REFLECTIONS_AGREE + 2 * paths.receiver_match * passed**2:
                    disagreeing[connection.ports[row]] = max(gap, disagreeing.get(connection.ports[row], 0.0))
                further[term].append(now)
                is_worse = np.abs(now) > np.nan_to_num(np.abs(before), nan=-1) + _SAME_READING
                s[:, term[0], term[1]] = np.where(is_worse | ~has_gain[term], now, before)
                has_gain[term] = True
    if odd := [f"{label} (by {gap:.2f})" for label, gap in disagreeing.items()]:
        message = (
            f"The reflection at {some(odd)} differs between sweeps, and the worst reading counts. "
            "Look for a loose connector, or a poor or missing load."
        )
        notes.append(Finding("reflections-disagree", message))
    to, origin = np.broadcast_arrays(*path_indices(design))
    if (reverse := ~filled[to, origin] & filled[origin, to]).any():
        to, origin = to[reverse], origin[reverse]
        s[:, to, origin] = s[:, origin, to]
        for array in (has_phase, has_gain, estimated, noise):
            array[to, origin] = array[origin, to]
        notes.append(
            Finding("reciprocity", f"{len(to)} paths were measured only backwards, and are taken as reciprocal.")
        )
    relative = np.hypot(noise / np.maximum(np.abs(s), 1e-20), thru.relative_noise if thru else 0.0) / math.sqrt(2)
    mating = np.array([stated.connector_db / db(math.e), math.radians(stated.connector_deg)]) * math.sqrt(paths.matings)
    drift = (paths.drift or 0j) / math.sqrt(12)
    sources = {
        "noise": np.nan_to_num(relative) * (1 + 1j),
        "connectors": np.full(s.shape, complex(*mating)),
        "drift": np.full(s.shape, complex(abs(drift.real), abs(drift.imag))),
    }
    simulated = any(connection.sweep.simulated for connection in paths.connections)
    whole, repeats = Sweep(axis, s, has_phase, has_gain, z0, simulated=simulated), []
    for take in range(max(map(len, further.values()), default=0)):
        other = s.copy()
        for (row, column), readings in further.items():
            other[:, row, column] = readings[min(take, len(readings) - 1)]
        repeats.append(replace(whole, s=other))
    return Matrix(whole, estimated, together(sources), sources, tuple(repeats))


def together(sources: Mapping[str, Complexes]) -> Complexes:
    """Independent uncertainties add in squares."""
    parts = np.nan_to_num(np.array([*sources.values()]))
    return np.asarray(np.linalg.norm(parts.real, axis=0) + 1j * np.linalg.norm(parts.imag, axis=0))


def _worst(readings: Complexes) -> Complexes:
    """Along the first axis, the reading with the most reflection or the least isolation."""
    return np.asarray(np.take_along_axis(readings, np.nan_to_num(np.abs(readings), nan=-1).argmax(axis=0)[None], 0)[0])


def _same_side(leads: Sequence[str], ports: int) -> np.ndarray:
    sides = np.array([lead.startswith("in") for lead in leads] or [False] * ports)
    return np.asarray(sides[:, None] == sides[None, :])


def _require_repeats(design: Design, scatter: Complexes, sigma: Complexes) -> None:
    """`scatter` is shaped (repeat, frequency, port, antenna). What holds at half of the frequencies counts."""
    for part, own, least, unit, scale in (
        (scatter.imag, sigma.imag, _REPEATS_DEG, "°", math.degrees(1)),
        (scatter.real, sigma.real, _REPEATS_DB, " dB", float(db(math.e))),
    ):
        apart = np.median(np.nan_to_num(max_known(part, 0) + max_known(-part, 0)), axis=0) * scale
        allowed = np.maximum(least, _REPEATS_SIGMAS * scale * np.median(np.nan_to_num(own), axis=0))
        port, antenna = np.unravel_index((apart / allowed).argmax(), apart.shape)
        if apart[port, antenna] > allowed[port, antenna]:
            raise InputError(
                f"these {len(scatter)} measurements differ by {apart[port, antenna]:.1f}{unit} on "
                f"{design.ports[port]}-{design.antennas[antenna]}, more than repeats of one unit can. "
                "Name one of them, or give them to `butlerlab compare`."
            )


def _average(design: Design, repeats: Sequence[Matrix], notes: list[Finding]) -> Matrix:
    """The mean in log magnitude and phase. The scatter, pooled over the paths, replaces a smaller estimate."""
    best = max(repeats, key=lambda m: int((m.sweep.known & m.sweep.has_phase & m.sweep.has_gain).sum()))
    sweep = best.sweep
    alike = [(m.sweep.has_phase == sweep.has_phase) & (m.sweep.has_gain == sweep.has_gain) for m in repeats]
    first = sweep
    for other in repeats:
        new = ~first.known & other.sweep.known
        first = replace(
            first,
            s=np.where(new, other.sweep.s, first.s),
            has_phase=np.where(new, other.sweep.has_phase, first.has_phase),
            has_gain=np.where(new, other.sweep.has_gain, first.has_gain),
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        stack = [np.where(mask | ~sweep.known, m.sweep.s, UNKNOWN) for m, mask in zip(repeats, alike, strict=True)]
        logs = np.log(np.array(stack) / first.s)
    logs[~np.isfinite(logs)] = UNKNOWN
    mean, count = mean_known(logs, 0), np.sum(~np.isnan(logs), axis=0)
    to, origin = path_indices(design)
    scatter: Complexes = (logs - mean)[..., to, origin]
    scatter -= 1j * mean_known(scatter.imag, -1)[..., None]  # a phase common to one port is in no error
    modelled = mean_known(np.array([m.sigma for m in repeats]), 0)
    _require_repeats(design, scatter, modelled[:, to, origin])
    freedom = np.maximum(np.sum(np.maximum(count[:, to, origin] - 1, 0), axis=(1, 2)), 1)
    antennas = len(design.antennas)
    pooled = [
        np.sqrt(np.nansum(part**2, axis=(0, 2, 3)) / freedom * scale)[:, None, None]
        for part, scale in ((scatter.real, 1.0), (scatter.imag, antennas / max(antennas - 1, 1)))
    ]
    if count[:, to, origin].max() > 1:
        spread = math.degrees(float(np.median(pooled[1])))
        message = (
            f"{len(repeats)} measurements were averaged as repeats of one unit. Their phases scatter by {spread:.2f}°."
        )
        notes.append(Finding("repeats", message, "info" if spread < 5 else "warning"))
    sigma = (np.fmax(modelled.real, pooled[0]) + 1j * np.fmax(modelled.imag, pooled[1])) / np.sqrt(np.maximum(count, 1))
    estimated = np.any([m.estimated for m in repeats], axis=0)
    is_port = np.isin(design.labels, design.ports)
    worst = _worst(np.array([np.where(m.sweep.has_gain, m.sweep.s, UNKNOWN) for m in repeats]))
    s = np.where((is_port[:, None] != is_port) | np.isnan(worst), first.s * np.exp(np.nan_to_num(mean)), worst)
    each = tuple(sweep for m in repeats for sweep in (m.sweep, *m.repeats))
    return Matrix(replace(first, s=s), estimated, sigma, {"repeats": sigma}, each)


def assemble(
    design: Design,
    sets: Sequence[PathSet],
    stated: UncertaintySettings,
    notes: list[Finding],
    needed_hz: Sequence[float] | None = (),
) -> Matrix | None:
    """Very long sweeps are thinned, around the frequencies that are needed; with None they are not."""
    connections = [connection for paths in sets for connection in paths.connections]
    if not connections:
        return None
    whole = _common_axis(connections, notes)
    axis = whole if needed_hz is None else thinned(whole, connections, len(design.labels), needed_hz)
    if is_thinned := len(axis) < len(whole):
        message = f"Of {len(whole)} frequencies, {len(axis)} were analysed, with the highest and lowest of every term."
        notes.append(Finding("thinned", message, "info"))
    _duplicates([c for c in connections if c.sweep.known.sum() > 1 or "(" not in c.name], notes)
    repeats = [_one_set(design, paths, axis, stated, notes) for paths in sets if paths.connections]
    matrix = repeats[0] if len(repeats) == 1 else _average(design, repeats, notes)
    sweep = matrix.certain()
    missing = np.argwhere(~sweep.known[path_indices(design)])
    if names := [f"{design.ports[port]}-{design.antennas[antenna]}" for port, antenna in missing]:
        is_meant = all(paths.is_a_choice for paths in sets)
        notes.append(Finding("missing-paths", f"Not measured: {some(names, 16)}.", "info" if is_meant else "warning"))
    if not np.allclose(sweep.z0, 50):
        ohms = some([f"{z:g}" for z in np.unique(sweep.z0)])
        notes.append(
            Finding("reference-impedance", f"The data is referred to {ohms} ohms, and is used as stored.", "info")
        )
    return replace(matrix, is_thinned=is_thinned)
