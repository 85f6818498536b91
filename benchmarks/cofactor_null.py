"""Rejection rates of the cofactor tests on synthetic data with no effect. The argument is the number of repeats."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from null_rates import null_rates

print((100 * null_rates(int(sys.argv[1]) if len(sys.argv) > 1 else 500)).round(1).rename("% rejected").to_string())
