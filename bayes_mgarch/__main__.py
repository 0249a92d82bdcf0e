"""`python -m bayes_mgarch` is the command `bayes-mgarch`."""

from bayes_mgarch.cli import program

if __name__ == "__main__":
    raise SystemExit(program())
