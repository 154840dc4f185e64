"""The start of the `cbss` command, and of `python -m cbss`."""

import gc


def start() -> None:
    """Load the command and run it.

    What the imports make lives to the end. Searching it for garbage, again and again, would
    take a tenth of a short run.
    """
    gc.disable()
    from cbss.cli.main import main

    gc.freeze()
    gc.enable()
    main()


if __name__ == "__main__":
    start()
