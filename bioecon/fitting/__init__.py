"""Surplus-production models estimated from catch series."""
