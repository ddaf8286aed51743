"""From a problem's tables to CasADi expressions: each value in `terms`, and their general form in `model`."""
