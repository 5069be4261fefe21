"""Run the command line as ``python -m imsynth``."""

from ._io.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
