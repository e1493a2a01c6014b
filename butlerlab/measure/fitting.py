"""Fit a plan to what the instruments turn out to be able to do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from butlerlab.measure.axis import is_coarse, within_controller
from butlerlab.measure.instruments import log
from butlerlab.measure.plan import Plan
from butlerlab.model.errors import InputError
from butlerlab.model.units import azimuth_deg
from butlerlab_drivers import TableInfo, VnaInfo


def fit_to_vna(plan: Plan, info: VnaInfo, with_thru: bool) -> Plan:
    assert plan.bench.vna is not None
    one_way, switch = plan.one_way or info.one_way, plan.bench.switch
    if plan.turn_round and not (one_way and plan.calibrated and (switch is None or switch.outputs)):
        raise InputError("--turn-round needs --cal, a VNA that measures one way, and either two switches or none.")
    takes_all_ports = plan.kind == "paths" and switch is None and not (with_thru or one_way)
    ports = (plan.bench.vna.ports or (4 if info.ports >= 4 else 2)) if takes_all_ports else 2
    if plan.continuous and not info.is_timed:
        log.warning("this VNA does not tell when it took each point, so the scan is stepped")
    return replace(plan, vna_ports=ports, one_way=one_way, continuous=plan.continuous and info.is_timed)


def fit_to_table(plan: Plan, info: TableInfo) -> Plan:
    table = plan.bench.turntable
    assert table is not None
    if plan.continuous and not info.reports_in_motion:
        log.warning("this turntable cannot report its angle while it turns, so the scan is stepped")
        plan = replace(plan, continuous=False)
    low, high = min(plan.table_deg), max(plan.table_deg)
    if (info.min_deg is not None and low < info.min_deg) or (info.max_deg is not None and high > info.max_deg):
        raise InputError(
            f"this scan turns the table from {low:g}° to {high:g}°, and its controller allows {info.min_deg}° to "
            f"{info.max_deg}°. Set turntable.min_deg and max_deg within that, and the scan is planned to fit."
        )
    return _on_motor_steps(plan, info) if is_coarse(table, info) else plan


def _on_motor_steps(plan: Plan, info: TableInfo) -> Plan:
    """Plan, and so record, the angles that the table can reach."""
    assert plan.bench.turntable is not None
    table, wanted = within_controller(plan.bench.turntable, info), np.array(plan.table_deg)
    step_deg = info.resolution_deg
    reached = np.round(np.clip(np.round(wanted / step_deg) * step_deg, table.min_deg, table.max_deg), 6) + 0.0
    if plan.step_deg < step_deg - 1e-9:
        raise InputError(f"this table moves in steps of {step_deg:g}°. Choose a --step of at least that.")
    if np.allclose(reached, wanted, rtol=0, atol=1e-6):
        return plan
    log.warning("this table moves in steps of %g°, so it takes the nearest angles, and records those", step_deg)
    azimuths = azimuth_deg(table.offset_deg + table.azimuth_per_deg * reached)
    kept = np.sort(np.unique(azimuths, return_index=True)[1])
    return replace(plan, table_deg=tuple(reached[kept].tolist()), azimuth_deg=tuple(azimuths[kept].tolist()))


def fit_to_elevation(plan: Plan, info: TableInfo) -> Plan:
    """As for the table: within the controller's limits, and on its motor's steps."""
    assert plan.bench.elevation is not None
    axis = within_controller(plan.bench.elevation, info)
    tilts_deg = np.array([axis.tilt_deg(elevation_deg) for elevation_deg in plan.elevation_deg])
    if tilts_deg.min() < axis.min_deg - info.resolution_deg or tilts_deg.max() > axis.max_deg + info.resolution_deg:
        raise InputError(
            f"this scan takes the elevation axis from {tilts_deg.min():g}° to {tilts_deg.max():g}°, and its controller "
            f"allows {axis.min_deg:g}° to {axis.max_deg:g}°. Scan less with --elevation."
        )
    if is_coarse(axis, info):
        tilts_deg = np.round(tilts_deg / info.resolution_deg) * info.resolution_deg
    reached = tuple(dict.fromkeys(map(axis.elevation_deg, np.clip(tilts_deg, axis.min_deg, axis.max_deg).tolist())))
    if reached != plan.elevation_deg:
        log.warning("the elevation axis takes the nearest angles that it can reach, and those are recorded")
    return replace(plan, elevation_deg=reached)
