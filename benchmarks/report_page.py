"""Size and opening time of a report in headless Chromium: python benchmarks/report_page.py results/report.html"""

import statistics
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from browser import chromium, explorer

REPEATS = 3

path = Path(sys.argv[1]).resolve()
print(f"size: {path.stat().st_size / 1e6:.1f} MB")
rows = {}
for _ in range(REPEATS):
    with chromium() as browser:
        page, monitor = browser.new_page(), browser.new_browser_cdp_session()

        def clocks(monitor=monitor):
            processes = monitor.send("SystemInfo.getProcessInfo")["processInfo"]
            return time.perf_counter(), sum(process["cpuTime"] for process in processes)

        for step in "open", "shape", "subjects":
            before = clocks()
            if step == "open":
                page.goto(path.as_uri())
                page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
            else:
                explorer(page, step)
            rows.setdefault(step, []).append([end - start for start, end in zip(before, clocks(), strict=True)])
for step, times in rows.items():
    wall, processor = map(statistics.median, zip(*times, strict=True))
    print(f"{step}: {wall:.2f} s, {processor:.2f} CPU s (medians of {REPEATS})")
