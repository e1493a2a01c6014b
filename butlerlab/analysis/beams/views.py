"""Choose the plane and the polarisation in which each pattern is looked at. Only like is held against a design."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerlab.analysis.beams import grids
from butlerlab.analysis.beams.polarisation import WORDS, at_frequency, co_polar, component, crossing
from butlerlab.analysis.matrix.assemble import some
from butlerlab.model.data import Finding, Pattern, Scan
from butlerlab.model.design import Design
from butlerlab.model.errors import InputError
from butlerlab.model.sphere import AZIMUTH, Plane, Sphere, View
from butlerlab.model.units import Complexes, db, from_polar, interpolate, wrap_deg

_FEWEST_ANGLES = 8
_NEAR_HORIZON_DEG, _UPWARD_DEG = 20.0, 75.0
_MISSES_DB = 10.0


@dataclass(frozen=True)
class Viewer:
    labels: Sequence[str]
    """Of the design's ports and antennas."""
    design: Design | None
    """None while it is not known which design the data is of, if any."""
    frequency_hz: float
    cut: Plane | None
    pol: str | None
    needs_phase: bool
    co: str
    """The polarisation that counts as co-polar."""

    @classmethod
    def of(
        cls,
        scans: Sequence[Scan],
        labels: Sequence[str],
        design: Design | None,
        frequency_hz: float,
        cut: Plane | None = None,
        pol: str | None = None,
        needs_phase: bool = False,
    ) -> Viewer:
        spheres = (at_frequency(sphere, frequency_hz) for scan in scans for sphere in scan.spheres.values())
        return cls(labels, design, frequency_hz, cut, pol, needs_phase, co_polar(spheres))

    @property
    def _may_be_a_line(self) -> bool:
        return self.design is None or self.design.sector_deg is not None

    def polarised(self, label: str, sphere: Sphere) -> tuple[str, Complexes]:
        """By default co-polar where that is named or its phase is needed, and else the total."""
        co = self.co if component(sphere, self.co) is not None else co_polar([at_frequency(sphere, self.frequency_hz)])
        wants_co = co == "co" or (sphere.has_phase and (self.needs_phase or label in self.labels))
        asked: dict[str, list[str | None]] = {"co": [co], "cross": [crossing(co)], "total": ["total"]}
        for name in asked.get(self.pol or "", [co] if wants_co else ["total", co]):
            if name is not None and (field := component(sphere, name)) is not None:
                return name, field
        held = " and ".join(WORDS[name] for name in sphere.fields)
        raise InputError(f"{label} cannot give --pol {self.pol}, since it holds only {held}. Leave --pol out.")

    def _peak(self, label: str, sphere: Sphere) -> tuple[float, float, float]:
        """Theta, phi and the level of the strongest sample."""
        level_db = db(self.polarised(label, at_frequency(sphere, self.frequency_hz))[1][..., 0])
        row, column = grids.strongest(level_db)
        return float(sphere.theta_deg[row]), float(sphere.phi_deg[column]), float(level_db[row, column])

    def _design_plane(self, spheres: Mapping[str, Sphere]) -> Plane:
        """A line array that was modelled facing +z scans in the plane in which its patterns differ most."""
        own = {label: at_frequency(sphere, self.frequency_hz) for label, sphere in spheres.items()}
        faces_up = all(self._peak(label, sphere)[0] < _UPWARD_DEG for label, sphere in own.items())
        if not (own and faces_up and self._may_be_a_line):
            return AZIMUTH

        def difference(plane: Plane) -> float:
            cuts = [grids.cut(sphere, self.polarised(label, sphere)[1], plane)[1] for label, sphere in own.items()]
            if len(cuts[0]) < _FEWEST_ANGLES or len({len(one) for one in cuts}) > 1:
                return -1.0
            return float(np.nanmean(np.var(cuts, axis=0) if len(cuts) > 1 else np.abs(cuts) ** 2))

        return max((Plane("phi", 0.0), Plane("phi", 90.0)), key=difference)

    def _principal_planes(self, label: str, sphere: Sphere) -> list[Plane]:
        theta_deg, phi_deg, _ = self._peak(label, sphere)
        through = Plane("phi", phi_deg % 180)
        if len(sphere.theta_deg) == 1:
            return [Plane("theta", theta_deg)]
        if not grids.is_surface(sphere):
            return [
                through,
                *(Plane("phi", float(own)) for own in grids.polar_planes(sphere) if own != through.angle_deg),
            ]
        if abs(theta_deg - 90) <= _NEAR_HORIZON_DEG:
            return [Plane("theta", theta_deg), Plane("phi", phi_deg)]
        if theta_deg in (0, 180):
            return [through, Plane("phi", (phi_deg + 90) % 180)]
        return [through] if self.needs_phase else [through, Plane("across", phi_deg)]

    def pattern(self, label: str, sphere: Sphere, plane: Plane) -> Pattern:
        name, field = self.polarised(label, sphere)
        if plane.axis == "across":
            angles_deg = np.arange(0.0, 360.0)
            level_db = grids.level_at(sphere, field, *grids.across(*self._peak(label, sphere)[:2], angles_deg))
            known = ~np.isnan(level_db).any(axis=1)
            angles_deg, values = angles_deg[known], from_polar(level_db[known])
        else:
            angles_deg, values = grids.cut(sphere, field, plane, turns_at_pole=name in ("theta", "phi"))
        has_phase = sphere.has_phase and name != "total" and plane.axis != "across"
        view = View(plane, "cross" if self.pol == "cross" else name, sphere.quantity, sphere.is_computed)
        return Pattern(angles_deg, sphere.frequency_hz, values, has_phase, (), sphere.angle_sigma_deg, view)

    def _cuts_of(self, label: str, sphere: Sphere, design_plane: Plane) -> Iterator[Pattern]:
        if self.cut:
            if len((found := self.pattern(label, sphere, self.cut)).azimuth_deg) < 3:
                angles = sphere.theta_deg if self.cut.axis == "theta" else grids.polar_planes(sphere)
                held = some([f"{angle:g}" for angle in angles], 12)
                raise InputError(f"{label} has no cut at {self.cut}. It has {self.cut.axis} = {held}.")
            yield found
            return
        of_design = self.pattern(label, sphere, design_plane) if label in self.labels else None
        if of_design and len(of_design.azimuth_deg) >= _FEWEST_ANGLES:
            yield of_design
            return
        cuts = [self.pattern(label, sphere, plane) for plane in self._principal_planes(label, sphere)]
        whole = [own for own in cuts if len(own.azimuth_deg) >= _FEWEST_ANGLES]
        yield from whole or [max(cuts, key=lambda own: len(own.azimuth_deg))]

    def _here_db(self, pattern: Pattern) -> np.ndarray:
        return np.nan_to_num(db(interpolate(pattern.frequency_hz, pattern.field.T, self.frequency_hz)[0]), nan=-np.inf)

    def _is_like_design(self, pattern: Pattern) -> bool:
        """A line's array factor is the same in every plane that holds it, with the angle taken from broadside."""
        if pattern.view.polarisation == "cross":
            return False
        if pattern.view.plane.axis == "phi" and self._may_be_a_line:
            return bool(abs(wrap_deg(pattern.azimuth_deg[self._here_db(pattern).argmax()])) < _UPWARD_DEG)
        return pattern.view.plane == AZIMUTH

    def _chosen(self, patterns: Mapping[str, Pattern]) -> dict[str, Pattern]:
        """Of cuts that are nothing more, those that --cut and --pol leave."""
        return {
            label: own
            for label, own in patterns.items()
            if self.cut in (None, own.view.plane)
            and (not self.pol or (self.pol == "cross") == (own.view.polarisation == "cross"))
        }

    def viewed(self, scan: Scan, notes: list[Finding]) -> Scan:
        """With cuts in place of its spheres. What cannot be held against the design loses the design's label."""
        patterns = self._chosen(scan.patterns)
        if (self.cut not in (None, AZIMUTH) or self.pol == "cross") and not (patterns or scan.spheres):
            views = {_words(own.view).partition(";")[0] for own in scan.patterns.values()} or {str(AZIMUTH)}
            raise InputError(f"the patterns hold only {'; '.join(sorted(views))}. Leave out --cut and --pol.")
        design_plane = self._design_plane({label: own for label, own in scan.spheres.items() if label in self.labels})
        told: dict[str, list[str]] = {}
        for label, sphere in scan.spheres.items():
            first, *others = self._cuts_of(label, sphere, design_plane)
            patterns |= {label: first} | {f"{label} ({own.view.plane})": own for own in others}
            if label in self.labels and self._here_db(first).max() < self._peak(label, sphere)[2] - _MISSES_DB:
                message = f"The cut at {first.view.plane} misses the main beam of {label}. Choose another with --cut."
                notes.append(Finding("cut-misses-beam", message, parts=(label,)))
        for label, own in patterns.items():
            if own.view.plane != AZIMUTH or own.view.polarisation or label in scan.spheres:
                told.setdefault(_words(own.view), []).append(label)
        notes += [Finding("cut", f"{some(labels)}: {words}.", "info") for words, labels in told.items()]
        unlike = {
            label: own.view for label, own in patterns.items() if label in self.labels and not self._is_like_design(own)
        }
        if unlike and not (self.cut or self.pol == "cross"):
            message = (
                f"The design's beams are co-polar cuts over azimuth, so {some([*unlike])} cannot be held against them."
            )
            notes.append(Finding("unlike-cut", message, parts=tuple(unlike)))
        names = {
            label: f"{label} ({'cross' if own.polarisation == 'cross' else own.plane})" for label, own in unlike.items()
        }
        return replace(scan, patterns={names.get(label, label): own for label, own in patterns.items()})


def _words(view: View) -> str:
    plane = view.plane
    angle = {
        "theta": "the angle is phi",
        "phi": f"the angle is theta on that side, and 360° less theta at phi={(plane.angle_deg + 180) % 360:g}",
        "across": "the angle runs from the peak, and the levels are interpolated",
    }[plane.axis]
    quantity = "" if view.quantity == "level" else f", as {view.quantity}"
    where = str(plane) if plane.axis == "across" else f"at {plane}"
    return f"the cut {where}, {WORDS[view.polarisation]}{quantity}; {angle}"
