"""`python -m blindpix`, which is the command `blindpix`."""

from .command.main import main

if __name__ == "__main__":
    raise SystemExit(main())
