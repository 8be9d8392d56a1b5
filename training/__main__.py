"""`python -m training` is the `devcg` command."""

from training.devcg_launcher import main

if __name__ == "__main__":
    main()
