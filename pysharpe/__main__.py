"""`python -m pysharpe`."""

from pysharpe.cli import main

if __name__ == "__main__":
    main()
