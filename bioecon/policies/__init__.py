"""Practical harvest policies and their comparison.

Others may use `compare` and the results in its modules `compare`, `outcome`, `risk` and `open_access`, and `advice`,
which says what is recommended.
"""
