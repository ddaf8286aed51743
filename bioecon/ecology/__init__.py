"""What the ecosystem does under a given effort."""
