"""How answers change with the inputs."""
