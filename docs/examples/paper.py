"""From a folder of results to a table and a figure for a paper: python paper.py RESULTS OUT"""

import sys
from pathlib import Path

import longshape

results, out = longshape.load_results(sys.argv[1]), Path(sys.argv[2])
out.mkdir(parents=True, exist_ok=True)

rates = results.effects[results.effects["term"].str.startswith("years")]
rates[["question", "outcome", "term", "estimate", "low", "high", "unit", "q"]].to_csv(out / "table_1.csv", index=False)

name = f"question_{rates['question'].iloc[0]}_1_courses"
results.figure(name).set_size_inches(7, 2.6)  # a Matplotlib figure
results.save_figure(name, out / "figure_1.pdf")
