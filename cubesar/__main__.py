"""``python -m cubesar``."""

from cubesar._cli.main import main

if __name__ == "__main__":
    main()
