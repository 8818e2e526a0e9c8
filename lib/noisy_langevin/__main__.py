"""The entry of the command."""


def run() -> int:
    try:
        from .commands.cli import main
    except KeyboardInterrupt:  # the imports take long enough for that
        return 130
    return main()


if __name__ == "__main__":
    raise SystemExit(run())
