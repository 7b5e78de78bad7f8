"""Write a simulated census, on which to try `sklearn-lapse study`."""

import argparse
from pathlib import Path

from sklearn_lapse.datasets import make_census

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--policies", type=int, default=100_000)
    arguments = parser.parse_args()
    arguments.path.parent.mkdir(parents=True, exist_ok=True)
    book = make_census(arguments.policies, random_state=0)
    book.census.to_csv(arguments.path, index=False)
    print(f"{arguments.policies:,} simulated policies, as at {book.end:%Y-%m-%d}")
