"""A pytest plugin that gives a CPU build of torch a pretend CUDA device. `make test-cuda` loads it if there is no GPU.

Torch's device checks, autograd, autocast and serialisation run for real, and so does Lightning's CUDA accelerator.
Only the last step differs: each CUDA kernel is replaced by the CPU's.

It cannot show speed, streams, cuDNN, NCCL, TF32, a dtype that a CUDA kernel lacks, or a bug inside such a kernel.
Random numbers are the CPU's, and memory never runs out. It needs Linux, and g++ for one compilation of about a minute.
"""

import ctypes
import hashlib
import os
import subprocess
import sys
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

_SOURCE = Path(__file__).with_name("backend.cpp")


def _compiled_backend():
    torch_folder = Path(find_spec("torch").origin).parent
    if list(torch_folder.glob("lib/libtorch_cuda.*")):
        sys.exit("pretend_gpu: this is a CUDA build of torch, and no GPU works; install the CPU build to pretend one")
    digest = hashlib.sha256(_SOURCE.read_bytes() + f"{torch_folder} {version('torch')}".encode()).hexdigest()[:12]
    library = Path(__file__).parents[2] / "build" / f"pretend_gpu_{digest}.so"
    if not library.exists():
        library.parent.mkdir(exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}")
        compiling = ["-std=c++20", "-w", "-shared", "-fPIC", f"-I{torch_folder}/include"]
        linking = [f"-L{torch_folder}/lib", f"-Wl,-rpath,{torch_folder}/lib", "-lc10", "-ltorch_cpu"]
        subprocess.run(["g++", *compiling, _SOURCE, *linking, "-o", partial], check=True)
        partial.replace(library)
    return ctypes.CDLL(str(library))


def _install():
    # Torch looks for CUDA's hooks once, as it is imported.
    assert "torch" not in sys.modules, "load pretend_gpu before torch"
    backend = _compiled_backend()
    backend.bytes_in_use.restype = ctypes.c_long

    from pretend_gpu import kernels

    kernels.install(backend.bytes_in_use)


_install()
