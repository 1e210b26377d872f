"""`python -m jaxhisto` is the `jaxhisto` command."""

from jaxhisto.cli.main import main

if __name__ == "__main__":
    main()
