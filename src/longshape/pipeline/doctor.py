"""Checks of what commonly breaks on a new machine or a cluster's node, each with its remedy."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

from longshape.core.cache import cache_folder
from longshape.core.config import workflow_folder

_PATIENCE = 300  # seconds; a first import from a network file system can be slow
_MESHING = """
import pymeshlab
meshes = pymeshlab.MeshSet()
meshes.create_sphere(subdiv=2)
meshes.meshing_decimation_quadric_edge_collapse(targetfacenum=100)
"""
_CUDA = "import torch; print(torch.cuda.get_device_name() if torch.cuda.is_available() else '')"


class Finding(NamedTuple):
    """A `problem` stops the main job; what is `absent` only some options need."""

    status: Literal["ok", "absent", "problem"]
    detail: str
    remedy: str = ""


def _attempt(*command: str, text: str = "") -> tuple[bool, str]:
    """Whether a command succeeds, and the last line that it prints. A library that crashes ends only that process."""
    try:
        done = subprocess.run(command, input=text, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    said = done.stderr.strip() or f"exit status {done.returncode}" if done.returncode else done.stdout.strip()
    return done.returncode == 0, said.rpartition("\n")[2]


def _unwritable(folder: str | Path) -> bool:
    """Whether neither the folder, nor the nearest one above it that exists, takes a file."""
    path = Path(folder).absolute()
    try:
        tempfile.TemporaryFile(dir=next(place for place in (path, *path.parents) if place.exists())).close()
    except OSError:
        return True
    return False


def check_installation() -> Finding:
    remedy = "Install longshape again in a new environment; see docs/installation.md"
    if not (workflow_folder() / "Snakefile").is_file():
        return Finding("problem", f"no workflow in {workflow_folder()}", remedy)
    try:
        for requirement in metadata.requires("longshape") or []:
            if ";" not in requirement:
                metadata.version(re.split(r"[^\w.-]", requirement)[0])
    except metadata.PackageNotFoundError as error:
        return Finding("problem", f"{error.name} is not installed", remedy)
    return Finding("ok", f"workflow in {workflow_folder()}")


def check_pymeshlab() -> Finding:
    works, said = _attempt(sys.executable, "-c", _MESHING)
    if works:
        return Finding("ok", "decimates a mesh")
    remedy = (
        "It needs OpenGL's libraries, though no display. Debian, Ubuntu: apt-get install libgl1 libopengl0. "
        "Red Hat, Rocky: dnf install libglvnd-glx libglvnd-opengl. Without root: use conda or the container"
    )
    return Finding("problem", said, remedy)


def check_kernels() -> Finding:
    works, said = _attempt(sys.executable, "-c", "import numba; numba.njit(lambda x: x + 1)(1)")
    remedy = "Install the versions of numba and numpy that envs/constraints.txt names"
    return Finding("ok", "numba compiles") if works else Finding("problem", said, remedy)


def check_compiler() -> Finding:
    remedy = "Only the `keops` back end needs it: install g++, or load your cluster's gcc module"
    if (compiler := shutil.which("g++")) is None:
        return Finding("absent", "g++ is not on the PATH", remedy)
    works, said = _attempt(compiler, "-x", "c++", "-fsyntax-only", "-", text="#include <cmath>\n")
    return Finding("ok", compiler) if works else Finding("absent", f"{compiler} does not compile: {said}", remedy)


def check_gpu() -> Finding:
    if shutil.which("nvidia-smi") is None:
        return Finding("absent", "no NVIDIA driver; the CPU kernels are used", "To check a GPU, run this on its node")
    works, said = _attempt(sys.executable, "-c", _CUDA)
    if works and said:
        return Finding("ok", said)
    remedy = "Ask the scheduler for a GPU, and install a CUDA build of torch that suits the driver"
    return Finding("absent", said or "there is a driver, but torch sees no device", remedy)


def check_freesurfer() -> Finding:
    home = os.environ.get("FREESURFER_HOME")
    if not (home and shutil.which("recon-all")):
        remedy = "Only `cohort.recon_all` needs it: set FREESURFER_HOME and source its SetUpFreeSurfer.sh"
        return Finding("absent", "recon-all is not on the PATH" if home else "FREESURFER_HOME is not set", remedy)
    licences = os.environ.get("FS_LICENSE", ""), f"{home}/license.txt", f"{home}/.license"
    if not any(map(os.path.isfile, licences)):
        return Finding("absent", "there is no licence file", "Set FS_LICENSE to your license.txt")
    return Finding("ok", home)


def check_fsl() -> Finding:
    if flirt := shutil.which("flirt"):
        return Finding("ok", flirt)
    remedy = "Only `alignment.affine: flirt` needs it: set FSLDIR and source its etc/fslconf/fsl.sh"
    return Finding("absent", "flirt is not on the PATH", remedy)


def check_slurm() -> Finding:
    if sbatch := shutil.which("sbatch"):
        return Finding("ok", sbatch)
    return Finding("absent", "sbatch is not on the PATH", "Only the SLURM profile needs it: start from a login node")


def check_kernel_cache() -> Finding:
    folder, chosen = cache_folder("keops"), os.environ.get("LONGSHAPE_CACHE")
    remedy = "Set LONGSHAPE_CACHE to a folder that every node can write"
    if folder is None:
        return Finding("absent", "no folder can be written, so every job compiles its kernels", remedy)
    if chosen and folder.parent != Path(chosen):
        return Finding("absent", f"{chosen} cannot be written, so {folder.parent} is used", remedy)
    return Finding("ok", str(folder.parent))


def check_folders() -> Finding:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    for folder, remedy in (
        (Path(cache, "snakemake"), "Snakemake needs it: set XDG_CACHE_HOME to a folder that every node can write"),
        (os.environ.get("TMPDIR") or "/tmp", "Set TMPDIR to a folder that you can write"),
        (Path.cwd(), "Snakemake keeps working files here: run from a study folder of your own"),
    ):
        if _unwritable(folder):
            return Finding("problem", f"{folder} cannot be written", remedy)
    return Finding("ok", "Snakemake's cache, the temporary folder and this one can be written")


CHECKS: dict[str, Callable[[], Finding]] = {
    "installation": check_installation,
    "pymeshlab": check_pymeshlab,
    "kernels": check_kernels,
    "kernel cache": check_kernel_cache,
    "folders": check_folders,
    "compiler": check_compiler,
    "GPU": check_gpu,
    "FreeSurfer": check_freesurfer,
    "FSL": check_fsl,
    "SLURM": check_slurm,
}
