"""Where pickles of release 0.1.0 look for `Solution`."""

from bioecon.control.solution import Solution as Solution
