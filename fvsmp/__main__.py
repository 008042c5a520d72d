"""`python -m fvsmp` is the `fvsmp` command."""

from fvsmp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
