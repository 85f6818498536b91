"""Synthetic chambers seen full and emptied by 20 to 70 %, fitted at the defaults: python benchmarks/large_change.py"""

import logging
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from troubled import emptying_chambers

import longshape

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for seed in 1, 2:
        data, losses = emptying_chambers(30, seed)
        for method in "clinical", "papers":
            fit = longshape.calibrate(data, method=method, threads=1)
            agreement, summary = np.corrcoef(fit.individuals["acceleration"], losses)[0, 1], fit.summary
            print(f"seed {seed}, {method}: pace follows the loss at {agreement:.2f}; converged {summary['converged']}")
            print(*(f"  {warning}\n" for warning in summary["warnings"]), sep="", end="", flush=True)
