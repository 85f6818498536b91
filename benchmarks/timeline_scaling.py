"""CPU time and peak memory of a timeline as a synthetic cohort grows: four volumes, two scores and the diagnosis.

    python benchmarks/timeline_scaling.py [--scores] 320 3200

With `--scores`, there are no volumes.
"""

import resource
import sys
import tempfile
import time

from longshape.core.threads import Workers
from longshape.timeline.outputs import write_timeline
from longshape.timeline.synthetic import synthetic_cohort

for subjects in sorted(map(int, set(sys.argv[1:]) - {"--scores"})):
    data = synthetic_cohort(subjects, 1).data(scans="--scores" not in sys.argv)
    start = time.process_time()
    with Workers(1), tempfile.TemporaryDirectory() as folder:
        write_timeline(data, f"{folder}/timeline")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{subjects} subjects: {time.process_time() - start:.1f} s, {peak:.0f} MiB", flush=True)
