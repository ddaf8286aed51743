"""Results as text, HTML and figures.

Each result names its view: a module or folder here with `summary(result)` and `plot(result, ax=None, ...)`.
"""
