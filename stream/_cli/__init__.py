"""The `metercast` command."""


def main() -> None:
    raise SystemExit(0)
