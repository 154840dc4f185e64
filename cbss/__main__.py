"""`python -m cbss` is the `cbss` command."""

from cbss.cli.main import main

if __name__ == "__main__":
    main()
