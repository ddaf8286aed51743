"""IPOPT, made silent, and answerable to the clock and to Ctrl-C."""

from typing import Any

import casadi as ca

from bioecon.core.clock import Clock

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    # By default IPOPT widens the bounds, which would try negative efforts in expressions undefined there.
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.nlp_scaling_method": "none",
    "ipopt.max_iter": 400,
    # The systems are already well scaled and banded. MUMPS's own scaling and ordering can exhaust its workspace.
    "ipopt.mumps_scaling": 0,
    "ipopt.mumps_permuting_scaling": 0,
    "ipopt.mumps_pivot_order": 0,
    # The default reserves ten times the estimated workspace. IPOPT raises it when more is needed.
    "ipopt.mumps_mem_percent": 100,
}


class _Watch(ca.Callback):
    """Runs after each iteration. An exception cannot cross IPOPT, so it is kept and raised once IPOPT has stopped."""

    def __init__(self) -> None:
        super().__init__()
        self.clock = Clock()
        self.stop: BaseException | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        try:
            self.clock.tick()
        except BaseException as error:
            self.stop = error
        return [self.stop is not None]


class Ipopt:
    def __init__(self, program: dict[str, ca.MX], options: dict[str, Any]) -> None:
        self._watch = _Watch()
        self._solver = ca.nlpsol("ipopt", "ipopt", program, {**_OPTIONS, **options, "iteration_callback": self._watch})

    def solve(self, clock: Clock, **arguments: Any) -> tuple[dict[str, Any], str]:
        """The last iterate, with multipliers, and IPOPT's return status."""
        watch = self._watch
        watch.clock, watch.stop = clock, None
        result = self._solver(**arguments)
        if watch.stop:
            raise watch.stop
        return {key: value.full().ravel() for key, value in result.items()}, self._solver.stats()["return_status"]
