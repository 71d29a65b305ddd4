"""The process behind `radialopt` and `python -m radialopt`."""

import gc
import sys


def run() -> None:
    # Loading numba and Pyomo makes a million lasting objects. Searching them for garbage, over and over and once more
    # at exit, would take a third of a short command's time.
    gc.set_threshold(1_000_000)
    try:
        from radialopt.cli import main
    except KeyboardInterrupt:
        sys.exit(130)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
