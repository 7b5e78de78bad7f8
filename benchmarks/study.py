"""The time and memory of `sklearn-lapse study`, from its start to its three files."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measure import heading, row, timed

COMMAND = Path(sys.executable).with_name("sklearn-lapse")
SIMULATE = Path(__file__).parents[1] / "docs" / "examples" / "simulated_census.py"


def study(name: str, path: Path, folder: str, *options: str) -> None:
    def run() -> int:
        arguments = [COMMAND, "study", path, "--quiet", "--out", folder, *options]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen(arguments, **quiet).pid, 0)
        if status:
            raise SystemExit(f"The study of {path} failed.")
        return usage.ru_maxrss

    seconds, kilobytes = timed(run)
    row(name, f"{seconds:.0f} s", f"{kilobytes * 1024 / 1e9:.1f} GB")


def main() -> None:
    heading("The command", "File", "Time", "Peak resident size")
    with TemporaryDirectory() as folder:
        path = Path(folder) / "census.csv"
        simulate = [sys.executable, SIMULATE, path, "--policies", "1000000"]
        subprocess.run(simulate, check=True, capture_output=True)
        options = [
            "--target",
            "surrender",
            "--end",
            "2024-12-31",
            "--amount",
            "premium",
        ]
        study("A million simulated policies", path, folder, *options)
        if data := os.environ.get("SKLEARN_LAPSE_TEST_DATA"):
            path = Path(data) / "cas_eusaving_census.csv.gz"
            study(
                "The savings census",
                path,
                folder,
                "--target",
                "Surrender",
                "--end",
                "2007-12-31",
            )
            path = Path(data) / "soa_post_level_term_lapse_2014.csv.gz"
            study("The SOA cells", path, folder, "--target", "lapse_count")


if __name__ == "__main__":
    main()
