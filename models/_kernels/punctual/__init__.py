"""The loop that steps many punctual readings in one call, and the state that it shares with the engine."""
