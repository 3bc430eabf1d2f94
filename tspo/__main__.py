"""`python -m tspo` is the `tspo` command."""

from tspo.cli.main import main

main()
