"""Write the files of a simulated savings book, on which to try every sheet."""

import argparse
from pathlib import Path

from sklearn_lapse.datasets import make_savings_book


def write(folder: Path, n_policies: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    book = make_savings_book(n_policies, random_state=0)
    for name in ("policies", "movements", "withdrawals", "account_values", "market"):
        book[name].to_csv(folder / f"{name}.csv", index=False)
    print(f"{n_policies:,} simulated policies, as at {book.end:%Y-%m-%d}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--policies", type=int, default=30_000)
    arguments = parser.parse_args()
    write(arguments.folder, arguments.policies)
