"""Run Deformetrica 4.3.0's command on Python 3.11, on one thread, and record the CPU time of each likelihood.

Run by peer.py with the Python of Deformetrica's own environment: peer_launcher.py RECORD.json CALLS ARGUMENTS...
It stops after CALLS likelihoods, or with 0 runs to its end.
"""

import json
import sys
import time
from pathlib import Path
from unittest.mock import MagicMock


def adapt() -> None:
    """Stand in for what it imports but does not need, and restore two older interfaces of its libraries."""
    import pykeops.torch
    import scipy.optimize

    for name in "deformetrica.gui", "deformetrica.gui.gui_window", "torchvision", "torchvision.utils":
        sys.modules[name] = MagicMock(__path__=[])
    reduction, minimize = pykeops.torch.Genred, scipy.optimize.minimize

    def without_cuda_type(*arguments, cuda_type=None, **keywords):
        return reduction(*arguments, **keywords)

    def with_message_in_bytes(*arguments, **keywords):
        result = minimize(*arguments, **keywords)
        result.message = str(result.message).encode()
        return result

    pykeops.torch.Genred, scipy.optimize.minimize = without_cuda_type, with_message_in_bytes


def timed(owner: type, name: str, calls: list, most: int) -> None:
    """Append its CPU seconds to `calls` whenever the method runs."""
    method = getattr(owner, name)

    def wrapper(*arguments, **keywords):
        start = time.process_time()
        result = method(*arguments, **keywords)
        calls.append(time.process_time() - start)
        if len(calls) == most:
            raise SystemExit(0)
        return result

    setattr(owner, name, wrapper)


def main() -> None:
    record, most, calls = Path(sys.argv.pop(1)), int(sys.argv.pop(1)), []
    sys.tracebacklimit = 0
    adapt()
    import deformetrica.__main__
    import torch

    torch.set_num_threads(1)
    modules = [module for name, module in sys.modules.items() if name.startswith("deformetrica.")]
    for owner in {found for module in modules for found in vars(module).values() if isinstance(found, type)}:
        if owner.__name__.endswith(("Atlas", "Regression")) and "compute_log_likelihood" in vars(owner):
            timed(owner, "compute_log_likelihood", calls, most)
    try:
        deformetrica.__main__.main()
    finally:
        record.write_text(json.dumps(calls))


if __name__ == "__main__":
    main()
