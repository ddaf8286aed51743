"""The twenty-years problem, written for each solver. Prints one solver's time, value and effort variation as JSON.

Usage: python benchmarks/solvers.py NAME

Each function does its imports, then returns the work to be timed, which gives the value and the efforts over time.
"""

import json
import sys
import time

import numpy as np

GROWTH = np.array([1.0, 1.0, 1.5])
INTERACTION = np.array([[-0.2, -0.1, -0.1], [0.1, -0.2, -0.1], [-0.1, -0.2, -0.2]])
INITIAL, PRICES = np.array([20.0, 20.0, 10.0]), (20.0, 10.0)
CATCHABILITY, COST, CAPACITY, DISCOUNT, HORIZON = 0.01, 0.1, 50.0, 0.05, 20.0


def per_capita(x, u):
    """Effort `u` is a share of capacity."""
    fishing = [CATCHABILITY * CAPACITY * u[0], CATCHABILITY * CAPACITY * u[1], 0]
    return [GROWTH[i] + sum(INTERACTION[i, j] * x[j] for j in range(3)) - fishing[i] for i in range(3)]


def rent(x, u):
    return sum((PRICES[j] * CATCHABILITY * x[j] - COST) * CAPACITY * u[j] for j in range(2))


def ours():
    import casadi

    import bioecon

    load, optimize = bioecon.load, bioecon.optimize
    casadi.load_nlpsol("ipopt")

    def solve():
        best = optimize(load("twenty-years"))
        assert best.verified
        return best.present_value, np.array(list(best.path.effort.values())) / CAPACITY

    return solve


def plain(plugin="ipopt", intervals=800):
    """Gauss collocation of degree 3 in log stocks, with constant effort on each interval of a uniform mesh."""
    import casadi as ca

    ca.load_nlpsol(plugin)

    def solve():
        nodes = ca.collocation_points(3, "legendre")
        slopes, ends, weights = ca.collocation_coeff(nodes)
        h, start, z, u, inner = (
            HORIZON / intervals,
            ca.SX.sym("t"),
            ca.SX.sym("z", 3),
            ca.SX.sym("u", 2),
            ca.SX.sym("Z", 3, 3),
        )
        points, x = ca.horzcat(z, inner), ca.exp(inner)
        drift = ca.horzcat(*(ca.vertcat(*per_capita(x[:, j], u)) for j in range(3)))
        value = h * sum(weights[j] * ca.exp(-DISCOUNT * (start + h * nodes[j])) * rent(x[:, j], u) for j in range(3))
        step = ca.Function("step", [start, z, u, inner], [points @ ends, ca.vec(points @ slopes - h * drift), value])
        z = ca.SX.sym("z", 3)
        variables, constraints, total = [z], [z - np.log(INITIAL)], 0
        for k in range(intervals):
            u, inner, following = ca.SX.sym("u", 2), ca.SX.sym("Z", 3, 3), ca.SX.sym("z", 3)
            end, defect, value = step(k * h, z, u, inner)
            variables += [u, ca.vec(inner), following]
            constraints[-1:] = (
                [following - end, constraints[-1], defect] if k == 0 else [constraints[-1], following - end, defect]
            )
            total, z = total + value, following
        g = ca.vertcat(*constraints)
        options = {
            "print_time": False,
            plugin: {"print_level": 0, "tol": 1e-10, **({"sb": "yes"} if plugin == "ipopt" else {})},
        }
        if plugin == "fatrop":
            options |= {"structure_detection": "auto", "equality": [True] * g.numel()}
        solver = ca.nlpsol("plain", plugin, {"x": ca.vertcat(*variables), "f": -total, "g": g}, options)
        low, high, guess = (
            [stock] * 3 + ([effort] * 2 + [stock] * 12) * intervals
            for effort, stock in ((0, -np.inf), (1, np.inf), (0.5, 1))
        )
        found = solver(x0=guess, lbx=low, ubx=high, lbg=0, ubg=0)
        return -float(found["f"]), found["x"].full().ravel()[3:].reshape(intervals, 14)[:, :2].T

    return solve


def rockit(intervals=800):
    import casadi as ca
    from rockit import DirectCollocation, Ocp

    ca.load_nlpsol("ipopt")

    def solve():
        ocp = Ocp(T=HORIZON)
        z, u = ocp.state(3), ocp.control(2)
        ocp.set_der(z, ca.vertcat(*per_capita(ca.exp(z), u)))
        ocp.add_objective(-ocp.integral(ca.exp(-DISCOUNT * ocp.t) * rent(ca.exp(z), u)))
        ocp.subject_to(0 <= (u <= 1))  # noqa: SIM300 (rockit's notation for a two-sided bound)
        ocp.subject_to(ocp.at_t0(z) == np.log(INITIAL))
        ocp.set_initial(z, ca.DM.ones(3))
        ocp.solver(
            "ipopt", {"print_time": False, "expand": True, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
        )
        ocp.method(DirectCollocation(N=intervals, degree=3, scheme="legendre"))
        found = ocp.solve()
        return -float(found.value(ocp.objective)), found.sample(u, grid="control")[1].T

    return solve


def yapss(segments=200):
    from yapss import Problem
    from yapss.math import exp

    def objective(arg):
        arg.objective = -arg.phase[0].integral[0]

    def continuous(arg):
        phase = arg.phase[0]
        x = [exp(z) for z in phase.state]
        phase.dynamics[:] = per_capita(x, phase.control)
        phase.integrand[0] = exp(-DISCOUNT * phase.time) * rent(x, phase.control)

    def solve():
        ocp = Problem(name="twenty-years", nx=[3], nu=[2], nq=[1])
        ocp.functions.objective, ocp.functions.continuous = objective, continuous
        bounds, guess, mesh = ocp.bounds.phase[0], ocp.guess.phase[0], ocp.mesh.phase[0]
        bounds.initial_time.lower = bounds.initial_time.upper = 0
        bounds.final_time.lower = bounds.final_time.upper = HORIZON
        bounds.initial_state.lower = bounds.initial_state.upper = np.log(INITIAL)
        bounds.control.lower, bounds.control.upper = [0, 0], [1, 1]
        guess.time, guess.state, guess.control = [0, HORIZON], np.ones((3, 2)), np.full((2, 2), 0.5)
        mesh.collocation_points, mesh.fraction = [4] * segments, [1 / segments] * segments
        ocp.ipopt_options.print_level, ocp.ipopt_options.sb, ocp.ipopt_options.tol = 0, "yes", 1e-10
        found = ocp.solve()
        return -found.objective, found.phase[0].control

    return solve


def gekko(intervals=200):
    from gekko import GEKKO

    def solve():
        model = GEKKO(remote=False)
        model.time = np.linspace(0, HORIZON, intervals + 1)
        z, u = [model.Var(np.log(x)) for x in INITIAL], [model.MV(0.5, lb=0, ub=1) for _ in PRICES]
        clock, value, last = model.Var(0), model.Var(0), model.Param(1.0 * (model.time == HORIZON))
        for effort in u:
            effort.STATUS, effort.DCOST = 1, 0
            model.free_initial(effort)
        x = [model.exp(log) for log in z]
        model.Equations([log.dt() == rate for log, rate in zip(z, per_capita(x, u))])
        model.Equations([clock.dt() == 1, value.dt() == model.exp(-DISCOUNT * clock) * rent(x, u)])
        model.Maximize(last * value)
        model.options.IMODE, model.options.NODES, model.options.MAX_ITER = 6, 4, 1000
        model.solve(disp=False)
        return value.value[-1], np.array([effort.value[1:] for effort in u])

    return solve


SOLVERS = {
    "bioecon": ours,
    "plain": plain,
    "plain-fatrop": lambda: plain("fatrop"),
    "rockit": rockit,
    "yapss": yapss,
    "gekko": gekko,
}

if __name__ == "__main__":
    work = SOLVERS[sys.argv[1]]()
    begun = time.perf_counter()
    present_value, efforts = work()
    seconds = time.perf_counter() - begun
    print(json.dumps([seconds, present_value, float(np.abs(np.diff(efforts)).sum())]))
