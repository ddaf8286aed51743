"""Seeded problems of the kinds that have rival optima or awkward solutions, each as the tables of a file."""

import numpy as np
from communities import random_problem


class Draw:
    def __init__(self, seed: int) -> None:
        self.seed, self.random = seed, np.random.default_rng(seed)

    def __call__(self, low: float, high: float) -> float:
        return float(f"{self.random.uniform(low, high):.3g}")

    def wide(self, low: float, high: float) -> float:
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.3g}")

    def chance(self, share: float = 0.5) -> bool:
        return bool(self.random.random() < share)

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def step(self, name: str, at: float) -> str:
        """From 0 to 1 around a stock, smoothly or with corners."""
        width = self.wide(0.02, 0.2)
        return self.one_of(
            f"min(1, max(0, ({name} - {at})/{width}))",
            f"(1 + tanh(({name} - {at})/{width / 2}))/2",
            f"{name}^8/({at}^8 + {name}^8)",
        )

    def fishery(self, second: float = 0.25, finite: float = 0.3) -> dict:
        """A stock x of about size 1, sometimes with a predator or competitor y."""
        self.r = r = self.wide(0.15, 1.2)
        data = {
            "species": {"x": {"initial": self(0.1, 1.1), "growth": f"{r}*x*(1 - x)", "price": 1}},
            "fleets": {"f": {"catchability": {"x": 1}, "cost": self(0.02, 0.3), "max_effort": r * self.wide(1.2, 8)}},
            "economics": {
                "discount": self.wide(0.02, 0.12),
                **({"horizon": self(8, 40)} if self.chance(finite) else {}),
            },
        }
        if self.chance(second):
            data["species"]["x"]["growth"] += f" - {r * self(0.1, 0.4):.3g}*x*y"
            own = self.one_of(
                f"(1 - y - {self(0.1, 0.6)}*x)", f"({self(0.9, 1.4)}*x - {self(0.1, 0.3)} - {self(0.4, 0.8)}*y)"
            )
            data["species"]["y"] = {
                "initial": self(0.3, 0.9),
                "growth": f"{self.wide(0.2, 1)}*y*{own}",
                "price": self(0.2, 2),
            }
            if self.chance():
                data["fleets"]["g"] = {"catchability": {"y": 1}, "cost": self(0.05, 0.3), "max_effort": self(0.4, 2)}
        return data


def community(draw: Draw) -> dict:
    return random_problem(draw.seed).to_dict()


def threshold(draw: Draw) -> dict:
    data = draw.fishery()
    x = data["species"]["x"]
    if draw.chance():
        x["price"] = f"1 + {draw(0.2, 1.5)}*{draw.step('x', draw(0.55, 0.85))}"
    else:
        x["growth"] += draw.one_of(
            f" - {draw.r * draw(0.1, 0.2):.3g}*x^2/({draw(0.03, 0.1)}^2 + x^2)",
            f" - {draw.r * draw(0.1, 0.25):.3g}*x/(x + 0.1)",
        )
    return data


def steep_benefit(draw: Draw) -> dict:
    data = draw.fishery()
    data["economics"]["benefit"] = (
        f"{draw.r * draw.wide(0.03, 0.5):.3g}*{draw.step(draw.one_of(*data['species']), draw(0.5, 0.9))}"
    )
    return data


def depleted(draw: Draw) -> dict:
    data = draw.one_of(threshold, steep_benefit)(draw)
    data["species"]["x"]["initial"] = draw.wide(1e-3, 0.05)
    return data


def pest(draw: Draw) -> dict:
    data = draw.fishery()
    data["species"]["x"]["price"] = 0
    data["fleets"]["f"]["cost"] = draw(0.2, 1.5)
    data["economics"]["benefit"] = f"-{draw.r * draw.wide(0.5, 4):.3g}*{draw.step('x', draw(0.1, 0.6))}"
    return data


def s_shaped_catch(draw: Draw) -> dict:
    data = draw.fishery(second=0.1, finite=0.6)
    fleet, half = data["fleets"]["f"], draw(0.1, 0.5)
    fleet["catchability"]["x"] = f"{draw.r * draw(1, 3):.3g}*effort/({half}^2 + effort^2)"
    fleet |= {"cost": draw.r / half * draw(0.05, 0.5), "max_effort": half * draw.wide(2, 20)}
    return data


def stages(draw: Draw) -> dict:
    mature, lost = draw(0.3, 1), draw(0.1, 0.3)
    births = f"{draw(3, 8)}*a/(1 + a)"
    species = {"j": {"initial": draw(0.3, 2), "growth": f"{births} - {mature + lost:.3g}*j"}}
    if draw.chance():
        species["m"] = {"initial": draw(0.3, 2), "growth": f"{mature}*j - {mature + lost:.3g}*m", "price": draw(0, 0.2)}
    species["a"] = {"initial": draw(0.3, 3), "growth": f"{mature}*{[*species][-1]} - {lost}*a", "price": 1}
    catchability = {name: 1 if name == "a" else draw(0.5, 1.2) for name in species}
    return {
        "species": species,
        "fleets": {"f": {"catchability": catchability, "cost": draw(0, 0.3), "max_effort": draw(1, 3)}},
        "economics": {"discount": draw(0.04, 0.15), **({"horizon": draw(15, 45)} if draw.chance(0.6) else {})},
    }


def _add_seasons(draw: Draw, data: dict, period: float) -> dict:
    x, wave = data["species"]["x"], f"(1 + {draw(0.05, 0.6)}*sin(2*pi*t/{period}))"
    if draw.chance():
        x["price"] = f"({x['price']})*{wave}"
    else:
        x["growth"] = x["growth"].replace("(1 - x)", draw.one_of(f"(1 - x/{wave})", f"({wave} - x)"))
    return data


def seasons(draw: Draw) -> dict:
    data = draw.one_of(steep_benefit, Draw.fishery)(draw)
    data["economics"]["horizon"] = draw(8, 25)
    return _add_seasons(draw, data, draw.one_of(1, draw(2, 8)))


def floors(draw: Draw) -> dict:
    """On the fished stock, or on a predator that no fleet catches."""
    data = draw.fishery(second=0)
    x = data["species"]["x"]
    x["initial"] = draw(0.8, 1)
    if draw.chance(0.3):
        x["minimum"] = draw(0.45, 0.75)
        return data
    gain, need, crowding, toll = draw(0.9, 1.2), draw(0.15, 0.3), draw(0.4, 0.7), draw(0.1, 0.3)
    unfished = (gain - need) / (crowding + gain * toll)
    x["growth"] = f"{draw.r}*x*(1 - x - {toll}*y)"
    growth = f"{draw.wide(0.2, 1.2)}*y*({gain}*x - {need} - {crowding}*y)"
    data["species"]["y"] = {
        "initial": unfished * draw(0.85, 1.1),
        "growth": growth,
        "minimum": unfished * draw(0.45, 0.75),
    }
    return data


def catch_as_control(draw: Draw) -> dict:
    data = draw.fishery(second=0.15)
    x, fleet = data["species"]["x"], data["fleets"]["f"]
    fleet |= {"cost": draw.one_of(0, 0.1, "0.1/(x + 0.05)"), "max_effort": draw.r * draw(0.3, 1)}
    fleet |= draw.one_of({"catchability": {}, "harvest": {"x": "effort"}}, {"catchability": {"x": "1/x"}})
    data["economics"]["discount"] = draw.r * draw.one_of(draw(0.05, 0.5), draw(1.1, 2))
    if draw.chance(0.3):
        x["growth"] = "0"
    if draw.chance():
        x["price"] = f"1 - catch/{draw.r * draw(0.5, 3):.3g}"
    return data


def utility(draw: Draw) -> dict:
    data = draw.one_of(Draw.fishery, steep_benefit)(draw)
    x, fleet = data["species"]["x"], data["fleets"]["f"]
    value = draw.one_of("0.1*log(catch)", f"catch^{draw(0.3, 0.8)}", f"-0.01*catch^-{draw(0.3, 1.5)}")
    x |= {"price": 0, "utility": value} if draw.chance() else {"price": f"{value}/catch"}
    if draw.chance():
        del fleet["max_effort"]
    if draw.chance(0.3):
        fleet |= {"catchability": {}, "harvest": {"x": "effort"}, "cost": 0}
    return data


def states_and_controls(draw: Draw) -> dict:
    economics = {"discount": draw(0.02, 0.1)}
    if draw.chance(0.35):
        return {
            "states": {"P": {"initial": draw(0, 2.5), "rate": f"load - {draw(0.5, 0.75)}*P + P^2/(1 + P^2)"}},
            "controls": {"load": {"min": 0}},
            "economics": economics | {"benefit": f"log(load) - {draw(0.3, 2)}*P^2"},
        }
    data = draw.fishery(second=0)
    wear, most = draw(0.05, 0.3), draw.r * draw(0.2, 1)
    data["states"] = {"K": {"initial": draw.r * draw(0, 0.6), "rate": f"build - {wear}*K"}}
    data["controls"] = {"build": {"min": 0, "max": most}}
    outlay = f"{draw(0.1, 0.6)}*build" + draw.one_of("", f" + {draw(0.3, 2) / draw.r:.3g}*build^2")
    if draw.chance():
        data["constraints"] = {"capacity": {"always": "effort.f <= K"}}
        data["economics"]["benefit"] = f"-({outlay})"
    else:
        data["species"]["x"]["growth"] += " - K*x"
        data["definitions"] = {"margin": f"x - {data.pop('fleets')['f']['cost']}"}
        data["economics"]["benefit"] = f"margin*K - ({outlay})"
    return data


def _curved(draw: Draw, data: dict) -> dict:
    if draw.chance(0.35):
        data["fleets"]["f"]["cost"] = f"{data['fleets']['f']['cost']}*(1 + effort/{draw.r})"
    return data


def at_the_horizon(draw: Draw) -> dict:
    data = _curved(draw, draw.fishery(finite=1))
    most = data["fleets"]["f"]["max_effort"]
    choice = draw.one_of("terminal", "final", "total")
    if choice == "terminal":
        data["economics"]["terminal"] = draw.one_of(
            f"{draw(0.3, 2)}*x", f"{draw(0.3, 2)}*log(x)", f"-{draw(1, 9)}*(x - 0.7)^2"
        )
    elif choice == "final":
        data["species"]["x"]["initial"] = draw(0.5, 1)
        data["constraints"] = {"left": {"final": f"x {draw.one_of('>=', '>=', '==')} {draw(0.35, 0.6)}"}}
    else:
        limit = data["economics"]["horizon"] * min(draw.r / 2, most) * draw(0.1, 0.6)
        data["constraints"] = {
            "budget": {"total": draw.one_of(f"effort.f <= {limit:.3g}", f"catch.x <= {limit / 2:.3g}")}
        }
    return data


def limits(draw: Draw) -> dict:
    data = _curved(draw, draw.fishery(second=0.35))
    fleet, choice = data["fleets"]["f"], draw.one_of("cap", "cap", "least", "rebuild", "rebuild", "shared")
    if choice == "least":
        fleet["min_effort"] = draw.r * draw(0.05, 0.5)
    elif choice == "rebuild":
        data["economics"].pop("horizon", None)
        data["species"]["x"]["initial"] = draw(0.1, 0.3)
        data["constraints"] = {"rebuilt": {"always": f"x >= {draw(0.45, 0.6)}", "from": draw(7, 12) / draw.r}}
    elif choice == "shared" and "g" in data["fleets"]:
        data["constraints"] = {"berths": {"always": f"effort.f + effort.g <= {draw.r * draw(0.3, 1.5):.3g}"}}
    else:
        dates = draw.one_of({}, {}, {"until": draw(2, 7)}, {"from": draw(1, 6)})
        data["constraints"] = {"cap": {"always": f"catch.x <= {draw.r * draw(0.1, 0.4):.3g}", **dates}}
    return data


def endless_seasons(draw: Draw) -> dict:
    data, period = _curved(draw, draw.fishery(finite=0)), draw.one_of(1, 1, draw(2, 6))
    data["economics"]["period"] = period
    return _add_seasons(draw, data, period)


SUITES = {
    "search": (community, threshold, steep_benefit, depleted, pest, s_shaped_catch, stages, seasons, floors, community),
    "keys": (catch_as_control, utility, states_and_controls, at_the_horizon, limits, endless_seasons),
}


def tables(suite: str, seed: int) -> tuple[str, dict]:
    """The name of a seed's family, and its problem."""
    family = SUITES[suite][seed % len(SUITES[suite])]
    return family.__name__, family(Draw(seed))
