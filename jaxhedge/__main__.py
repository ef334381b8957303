"""`python -m jaxhedge` is the `jaxhedge` command."""

from jaxhedge.app.cli import main

if __name__ == "__main__":
    main()
