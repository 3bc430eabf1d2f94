"""The `tspo` command, which `python -m tspo` is too."""

import sys


def run() -> None:
    try:
        # Imported here, so that Ctrl-C during the imports prints no traceback either.
        from tspo.cli.main import main

        main()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    run()
