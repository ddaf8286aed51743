"""The evidence that a path is optimal.

`residuals` measures Pontryagin's conditions, `maximum` searches the Hamiltonian, and `replay` re-integrates the
schedule. `pontryagin`, `singular` and `long_run` turn these into checks. `existence` asks whether there is an optimum
at all, with `lasting` and `runaway`, which also serve discrete time.
"""
