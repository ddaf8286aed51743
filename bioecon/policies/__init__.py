"""Practical harvest policies and their comparison."""
