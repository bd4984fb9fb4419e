"""`python -m station` is the `vt-station` command."""

from station.cli import main

if __name__ == "__main__":
    main()
