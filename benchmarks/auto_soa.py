"""AutoLapseClassifier on the SOA study: fitted before 2010, and scored on the rest.

Usage: python benchmarks/auto_soa.py FILE
"""

import runpy
import sys
from functools import partial
from pathlib import Path

from measure import heading, row, timed

from sklearn_lapse import AutoLapseClassifier

EXAMPLE = runpy.run_path(Path(__file__).parents[1] / "docs/examples/lapse_study.py")


def main(path: Path) -> None:
    study = EXAMPLE["soa_study"](path)
    held_out = study.rows["held_out"]
    train, test = study.rows[~held_out], study.rows[held_out]
    data = (study.X[~held_out], train["lapsed"], train["exposure"])
    columns = ("Parameters", "Score", "Actual / expected", "Dispersion", "Time")
    heading("SOA study", "selection", *columns)
    for selection in ("min", "bic"):
        model = AutoLapseClassifier(selection=selection)
        seconds, _ = timed(partial(model.fit, *data, period=train["period"]))
        rate = model.predict_proba(study.X[held_out])[:, 1]
        score = EXAMPLE["held_out_score"](train, test, rate)
        ratio = test["exposure"] @ test["lapsed"] / (test["exposure"] @ rate)
        figures = (f"{score:.4f}", f"{ratio:.3f}", f"{model.dispersion_:.0f}")
        row(selection, model.n_parameters_, *figures, f"{seconds:.0f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
