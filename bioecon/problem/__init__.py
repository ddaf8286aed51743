"""The problem: its file, its expressions and its compiled model."""
