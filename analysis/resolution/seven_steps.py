"""Cochran's seven steps (1977, chapter 3) as one procedure that says what each step found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from analysis.resolution.search import order_of_appearance
from analysis.resolution.space import Space
from analysis.resolution.suspected_spectra import Absorber, absorbers_among, working_ranges
from analysis.resolution.targets import all_but_one, are_independent, check_target
from analysis.resolution.window_estimates import (
    Piece,
    is_positive,
    lone_pieces,
    missing_spectra,
    wide_windows,
)
from analysis.schema.dataset import Floats

# Spectra found by way of wavelength and of time must be this close.
_AGREEMENT = 0.1
# Windows of time are sought in no more experiments than this.
_MOST_EXPERIMENTS = 10

TITLES = (
    "Count the absorbers",
    "Test the known spectra and profiles against M",
    "Test them against S",
    "Rotate, if all are known",
    "Find windows of lower rank",
    "Resolve the windows",
    "Carry the results back",
)


@dataclass(frozen=True)
class Axes:
    spectral: Floats
    spectral_unit: str
    values: Floats  # of the first axis, for all the experiments in turn
    unit: str
    blocks: Sequence[slice]


@dataclass
class _Component:
    name: str = ""
    spectrum: Floats | None = None
    profile: Floats | None = None
    amounts: dict[str, float] = field(default_factory=dict)


def seven_steps(
    space: Space,
    axes: Axes,
    spectra: dict[str, Floats],
    profiles: dict[str, Floats],
    *,
    tolerance: float = 0.02,
    signed: bool = False,
    deadline: float = np.inf,
) -> dict[str, Any]:
    """`signed` spectra may be negative. What the steps cannot settle is left as None."""
    attempts = []
    for window, absorbers in working_ranges(space, axes.spectral, spectra, tolerance, deadline):
        narrowed = window.stop - window.start < len(axes.spectral)
        work = _Work(space.within(window) if narrowed else space, axes, window, signed)
        found = [f"m = {space.rank}, and s = {space.change.rank}."]
        found.append(work.admit(absorbers, list(spectra), profiles, tolerance))
        attempts.append(_finish(work, found, tolerance))
        if attempts[-1]["complete"]:
            return attempts[-1]
    return attempts[0]


def _finish(work: "_Work", found: list[str], tolerance: float) -> dict[str, Any]:
    found.append(work.against_change(tolerance))
    if rotated := work.rotate():
        found += [f"All {work.space.rank} are known, so rotation gives the rest.", *["Not needed."] * 3]
    else:
        found.append(f"{len(work.components)} of {work.space.rank} are known, which is too few.")
        found += [*work.resolve_windows(), work.carry_back()]
    components = work.described()
    return {
        "steps": [
            {"step": number, "title": title, "found": text}
            for number, (title, text) in enumerate(zip(TITLES, found, strict=True), 1)
        ],
        "complete": len(components) == work.space.rank and work.is_complete,
        "rests_on_windows": not rotated,
        "spectral_range": work.spectral[[0, -1]],
        "m": work.space.rank,
        "s": work.space.change.rank,
        "components": components,
    }


class _Work:
    def __init__(self, space: Space, axes: Axes, window: slice, signed: bool) -> None:
        self.space, self.axes, self.window, self.signed = space, axes, window, signed
        self.spectral, self.blocks = axes.spectral[window], axes.blocks[:_MOST_EXPERIMENTS]
        self.components: list[_Component] = []
        self.together = False  # whether known absorbers were seen to change only together

    @property
    def spectra(self) -> Floats:
        return _columns([c.spectrum for c in self.components], len(self.spectral))

    @property
    def profiles(self) -> Floats:
        return _columns([c.profile for c in self.components], len(self.space.left))

    @property
    def is_complete(self) -> bool:
        return all(c.spectrum is not None and c.profile is not None for c in self.components)

    def admit(
        self, absorbers: list[Absorber], names: list[str], profiles: dict[str, Floats], tolerance: float
    ) -> str:
        if not names and not profiles:
            return "None was given."
        self.components = [_Component(a.name, a.target.fitted, amounts=a.amounts) for a in absorbers]
        said = [_list("The spectrum fits for", (a.name for a in absorbers if len(a.amounts) == 1))]
        said += [f"{_ratio(a)} fit only together, as one absorber." for a in absorbers if len(a.amounts) > 1]
        used = {name for absorber in absorbers for name in absorber.amounts}
        said.append(_list("No use can be made of the spectrum of", (n for n in names if n not in used)))
        if len(self.spectral) < len(self.axes.spectral):
            span = self._span(slice(0, len(self.spectral)))
            said.insert(
                0,
                f"Other absorbers get in the way elsewhere, so the steps keep to {span}, where m = {self.space.rank}.",
            )
        taken = []
        for absorber in absorbers_among(self.space.transposed, profiles, tolerance):
            same = next((c for c in self.components if c.name == absorber.name), None)
            if same is None and len(self.components) < self.space.rank:
                self.components.append(same := _Component(absorber.name, amounts=absorber.amounts))
            if same is not None:
                same.profile = absorber.target.fitted
                taken += list(absorber.amounts)
        said.append(_list("The profile fits for", taken))
        said.append(_list("No use can be made of the profile of", (n for n in profiles if n not in taken)))
        return " ".join(filter(None, said))

    def against_change(self, tolerance: float) -> str:
        known = {c.name: c.spectrum for c in self.components if c.spectrum is not None}
        if not known:
            return "There is no spectrum to test."
        change = self.space.change
        if not change.rank:
            return "Nothing changes."
        alone = [
            name for name, spectrum in known.items() if check_target(change, spectrum, tolerance).accepted
        ]
        mixed = [a for a in absorbers_among(change, known, tolerance) if len(a.amounts) > 1]
        self.together = bool(mixed) and change.rank < self.space.rank
        tied = {name for absorber in mixed for name in absorber.amounts}
        said = [
            _list("Changing independently:", alone),
            *(f"{_ratio(a)} change only together." for a in mixed),
        ]
        said.append(_list("Constant, or tied to others:", (n for n in known if n not in {*alone, *tied})))
        return " ".join(filter(None, said))

    def rotate(self) -> bool:
        """Finish, if every spectrum or every profile is at hand."""
        spectra, profiles = self.spectra, self.profiles
        if spectra.shape[1] == self.space.rank and are_independent(self.space, spectra):
            profiles = self.space.profiles_for(spectra)
        elif profiles.shape[1] == self.space.rank and are_independent(self.space.transposed, profiles):
            spectra = self.space.spectra_for(profiles)
        else:
            return False
        for component, spectrum, profile in zip(self.components, spectra.T, profiles.T, strict=True):
            component.spectrum, component.profile = spectrum, profile
        return True

    def resolve_windows(self) -> tuple[str, str]:
        """Steps 5 and 6: by wavelength first, then by time, and by wavelength again with what that gave."""
        seen: list[str] = []
        gained: list[str] = []
        for by_time in (False, True, False):
            if wanted := self.space.rank - len(self.components):
                windows, pieces = self._by_time(wanted) if by_time else self._by_wavelength(wanted)
                spans = [self._span(window, by_time) for window in windows]
                seen += spans
                what = "a spectrum" if by_time else "a profile"
                gained += [
                    f"{what} from {self._span(p.window, by_time) if p.window else 'all the other spectra'}"
                    for p in pieces
                ]
        return (
            _list("One unknown absorber shows alone in", dict.fromkeys(seen))
            or "No window shows one unknown absorber alone.",
            _list("Found", gained) or "Nothing could be resolved.",
        )

    def _by_wavelength(self, wanted: int) -> tuple[list[slice], list[Piece]]:
        known, whole = self.spectra, slice(0, len(self.spectral))
        if known.shape[1] == self.space.rank - 1:
            windows, pieces = [whole], [Piece(all_but_one(self.space, known))]
        else:
            windows = wide_windows(self.space, self.spectral, [whole], known, 1)
            pieces = lone_pieces(self.space, windows, known, list(self.profiles.T), wanted, signed=False)
        self.components += [_Component(profile=piece.curve) for piece in pieces]
        return windows, pieces

    def _by_time(self, wanted: int) -> tuple[list[slice], list[Piece]]:
        across, rows = self.space.transposed, np.arange(len(self.space.left), dtype=np.float64)
        known = self.profiles
        # In mid-run, a stretch in which little changes looks like one absorber too.
        ends = {end for block in self.axes.blocks for end in (block.start, block.stop)}
        windows = wide_windows(across, rows, self.blocks, known, 1)
        windows = [window for window in windows if {window.start, window.stop} & ends]
        pieces = lone_pieces(across, windows, known, list(self.spectra.T), wanted, self.signed)
        self.components += [_Component(spectrum=piece.curve) for piece in pieces]
        return windows, pieces

    def carry_back(self) -> str:
        if missing := self.space.rank - len(self.components):
            return f"{missing} of the {self.space.rank} absorbers could not be found this way."
        before, ways = self.components, []
        for by_time in (False, True):
            self.components = [replace(component) for component in before]
            if (self.rotate() or self._settle(by_time)) and self._is_plausible():
                ways.append((self.components, self.spectra / self.space.channel_sd[:, None]))
        self.components = before
        if not ways:
            return "The windows do not settle the rest, or settle it at negative values."
        one, other = (spectra / np.linalg.norm(spectra, axis=0) for _, spectra in (ways[0], ways[-1]))
        if np.linalg.norm(one - other, axis=0).max() > _AGREEMENT:
            return "The windows of wavelength and of time disagree, so one of them hides an absorber."
        self.components = ways[-1][0]
        return (
            f"All {self.space.rank} absorbers are resolved, if one that is not needed in a window is absent there"
            + (", and those that change together do so throughout." if self.together else ".")
        )

    def _is_plausible(self) -> bool:
        return all(is_positive(self.space.transposed, profile) for profile in self.profiles.T) and (
            self.signed or all(is_positive(self.space, spectrum) for spectrum in self.spectra.T)
        )

    def _settle(self, by_time: bool) -> bool:
        """Find every missing spectrum from the windows without it; or, `by_time`, every missing profile."""
        if by_time:
            lacking = [c for c in self.components if c.profile is None]
            others = _columns([c.spectrum for c in lacking], len(self.spectral))
            rows = np.arange(len(self.space.left), dtype=np.float64)
            curves = missing_spectra(self.space.transposed, rows, self.blocks, self.profiles, others, False)
        else:
            lacking = [c for c in self.components if c.spectrum is None]
            others = _columns([c.profile for c in lacking], len(self.space.left))
            whole = [slice(0, len(self.spectral))]
            curves = missing_spectra(self.space, self.spectral, whole, self.spectra, others, self.together)
        for component, curve in zip(lacking, curves, strict=True):
            setattr(component, "profile" if by_time else "spectrum", curve)
        return self.rotate()

    def described(self) -> list[dict[str, Any]]:
        components = self.components
        if components and self.is_complete:
            components = [components[k] for k in order_of_appearance(self.profiles, self.axes.blocks)]
        numbers = iter(range(1, len(components) + 1))
        described = []
        for c in components:
            spectrum = np.full(len(self.axes.spectral), np.nan)
            spectrum[self.window] = np.nan if c.spectrum is None else c.spectrum
            scale = 1.0 if c.name or c.profile is None else float(np.abs(c.profile).max()) or 1.0
            described.append(
                {
                    "name": c.name or str(next(numbers)),
                    "spectrum": None if c.spectrum is None else spectrum * scale,
                    "profiles": None
                    if c.profile is None
                    else [c.profile[b] / scale for b in self.axes.blocks],
                }
                | ({"amounts": c.amounts} if len(c.amounts) > 1 else {})
            )
        return described

    def _span(self, window: slice, by_time: bool = False) -> str:
        axis, unit = (
            (self.axes.values, self.axes.unit) if by_time else (self.spectral, self.axes.spectral_unit)
        )
        text = f"{axis[window.start]:.4g} to {axis[window.stop - 1]:.4g} {unit}".strip()
        if by_time and len(self.axes.blocks) > 1:
            text += f" of experiment {sum(block.start <= window.start for block in self.axes.blocks)}"
        return text


def _columns(curves: list[Floats | None], length: int) -> Floats:
    return np.column_stack([np.empty((length, 0)), *(curve for curve in curves if curve is not None)])


def _list(opening: str, items: Iterable[str]) -> str:
    listed = ", ".join(items)
    return f"{opening} {listed}." if listed else ""


def _ratio(absorber: Absorber) -> str:
    amounts = " : ".join(f"{amount:.3g}" for amount in absorber.amounts.values())
    return f"{' and '.join(absorber.amounts)} ({amounts})"
