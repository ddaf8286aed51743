"""The estimator with observation error only. Other modules use `estimate`.

`likelihood` climbs from a start, `search` finds the starts, `estimator` adds the bootstrap, and `doubts` judges it all.
"""

from bioecon.fitting.observation.estimator import estimate

__all__ = ["estimate"]
