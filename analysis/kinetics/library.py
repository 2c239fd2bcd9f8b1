"""The mechanisms that are tried, beside plain chains, when the user gives none."""

from dataclasses import dataclass
from string import ascii_uppercase


@dataclass(frozen=True)
class Candidate:
    mechanism: str
    reactants: tuple[str, ...] = ("A",)  # the scarcer first
    silent: tuple[str, ...] = ()
    derived: tuple[tuple[str, str], ...] = ()
    idle_constants: int = 0  # how many no single curve can fix
    # Where concentrations are unknown: the range of the silent reactant over the one that is seen.
    partner_range: tuple[float, float] = (1.0, 1e3)


ENZYME = Candidate(
    "E + S <-> ES; ES -> E + P",
    reactants=("E", "S"),
    silent=("E", "ES"),
    derived=(("Km", "(k1r + k2) / k1"),),
    idle_constants=2,
    partner_range=(1e-5, 0.1),
)
BINDING = Candidate(
    "A + B <-> C", reactants=("A", "B"), silent=("B",), derived=(("Kd", "k1r / k1"),), idle_constants=1
)
# By the number of independent changes that the data shows.
HIGHER_ORDER = {
    1: [Candidate("2 A -> B"), Candidate("A + B -> C", reactants=("A", "B"), silent=("B",)), BINDING, ENZYME],
    2: [Candidate("A + B -> C -> D", reactants=("A", "B"), silent=("B",)), Candidate("A -> B; 2 B -> C")],
}


def first_order_rivals(steps: int) -> list[Candidate]:
    """Networks that give the same exponentials as a chain of that length."""
    names = ascii_uppercase[: steps + 1]
    rivals = [Candidate(f"A <-> {' -> '.join(names[1:])}", idle_constants=1)]
    if steps > 1:
        sources, product = names[:-1], names[-1]
        parallel = "; ".join(f"{source} -> {product}" for source in sources)
        rivals.append(Candidate(parallel, reactants=tuple(sources)))
    return rivals


def initials_for(given: list[dict[str, float]], reactants: tuple[str, ...]) -> list[dict[str, float]]:
    """The user's concentrations under a candidate's names: by name where they match, else by size."""
    names = sorted({name for initial in given for name, amount in initial.items() if amount > 0})
    if set(reactants) <= set(names):
        names = list(reactants)
    else:
        names.sort(key=lambda name: sum(initial.get(name, 0.0) for initial in given))
    if len(names) < len(reactants):
        return [{} for _ in given]
    pairs = list(zip(reactants, names, strict=False))
    return [{reactant: initial[name] for reactant, name in pairs if name in initial} for initial in given]
