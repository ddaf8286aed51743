"""Seeded random problems for the benchmarks."""

import numpy as np

import bioecon

LAWS = ("logistic", "gompertz", "theta", "allee", "holling")


def _growth(law: str, own: str, rate: float, size: float, random: np.random.Generator) -> str:
    """Per-capita growth in isolation."""
    return {
        "gompertz": f"{rate:.4g}*log({size:.4g}/{own})",
        "theta": f"{rate:.4g}*(1 - ({own}/{size:.4g})^{random.uniform(0.5, 3):.3g})",
        "allee": f"{2 * rate:.4g}*({own}/{size:.4g} - {random.uniform(0.05, 0.3):.3g})*(1 - {own}/{size:.4g})",
    }.get(law, f"{rate:.4g}*(1 - {own}/{size:.4g})")


def random_problem(seed: int) -> bioecon.Problem:
    """1-6 species and 1-3 fleets, with mixed growth laws, interactions, markets and units."""
    random = np.random.default_rng(seed)

    def wide(low: float, high: float, size: int | None = None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    count = int(random.integers(1, 7))
    names = [f"s{i}" for i in range(count)]
    rates, sizes, laws = wide(0.1, 2, count), wide(1, 1e6, count), random.choice(LAWS, count, p=[0.4] + [0.15] * 4)
    terms = [_growth(*spec, random) for spec in zip(laws, names, rates, sizes)]
    for i, j in zip(*np.triu_indices(count, 1)):
        if random.random() < 0.6:
            loss, back = random.uniform(0.05, 0.6, 2) * rates[[i, j]]
            handling = f"/(1 + {names[i]}/{sizes[i] * wide(0.3, 2):.4g})" if "holling" in laws[[i, j]] else ""
            terms[i] += f" - {loss / sizes[j]:.4g}*{names[j]}{handling}"
            terms[j] += (
                f" {'+' if handling or random.random() < 0.5 else '-'} {back / sizes[i]:.4g}*{names[i]}{handling}"
            )
    prices = wide(1, 1e6) * wide(0.1, 10, count) / (rates * sizes)
    species = {
        name: {"initial": sizes[i] * wide(0.05, 2), "growth": f"{name}*({terms[i]})", "price": prices[i]}
        for i, name in enumerate(names)
    }
    fleets = {}
    for k, i in enumerate(random.permutation(max(count, 3))[: random.integers(1, 4)] % count):
        capacity = wide(1, 1e4)
        catchability = {i: rates[i] * wide(0.3, 5) / capacity}
        if count > 1 and random.random() < 0.35:
            other = (i + random.integers(1, count)) % count
            catchability[other] = rates[other] * wide(0.05, 1) / capacity
        cost = prices[i] * catchability[i] * sizes[i] * wide(0.02, 0.8)
        fleet = {"catchability": {names[s]: q for s, q in catchability.items()}, "cost": cost, "max_effort": capacity}
        market = random.random()
        if market < 0.12:
            fleet["cost"] = f"{cost:.4g}*(1 + effort/{capacity * wide(0.2, 5):.4g})"
        elif market < 0.24:
            species[names[i]]["price"] = f"{prices[i]:.4g}*(1 - catch/{rates[i] * sizes[i] * wide(0.5, 5):.4g})"
        elif market < 0.32:
            fleet["catchability"][names[i]] = f"{catchability[i]:.4g}/(1 + {names[i]}/{sizes[i] * wide(1, 5):.4g})"
        fleets[f"f{k}"] = fleet
    economics = {"discount": wide(0.005, 0.3), **({"horizon": wide(5, 100)} if random.random() < 0.3 else {})}
    return bioecon.Problem(name=f"Random problem {seed}", species=species, fleets=fleets, economics=economics)


def large_community(seed: int = 0, count: int = 30, fleets: int = 10) -> bioecon.Problem:
    """A Lotka-Volterra community in which every pair of species interacts."""
    random = np.random.default_rng(seed)
    interaction = random.normal(-0.02, 0.05, (count, count))
    np.fill_diagonal(interaction, -random.uniform(0.7, 1.3, count))
    unfished = random.uniform(0.6, 1.5, count)
    return bioecon.Problem.lotka_volterra(
        -interaction @ unfished,
        interaction,
        species={
            f"s{i}": {"initial": unfished[i] * random.uniform(0.4, 1.5), "price": random.uniform(5, 20)}
            for i in range(count)
        },
        fleets={
            f"f{j}": {
                "catchability": {f"s{3 * j % count}": 0.01, f"s{(3 * j + 1) % count}": 0.004},
                "cost": random.uniform(0.01, 0.05),
                "max_effort": 150,
            }
            for j in range(fleets)
        },
        economics={"discount": 0.05},
    )
