"""`python -m mrm_dist` is `mrm`."""

from mrm_dist.cli import main

if __name__ == "__main__":
    main(prog_name="mrm")
