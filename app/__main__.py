"""python -m fishopt"""

from fishopt.cli import main

if __name__ == "__main__":
    main()
