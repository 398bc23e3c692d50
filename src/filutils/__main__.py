"""``python -m filutils``."""

from filutils.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
