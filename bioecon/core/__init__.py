"""What every layer shares: errors, limits, files, results and numerical helpers. Any module here may be used."""
