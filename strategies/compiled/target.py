"""The processor for which machine code is built."""

import functools
import hashlib
from typing import Any

import llvmlite
from llvmlite import binding as llvm


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _cpu_features()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


@functools.cache
def target_version() -> str:
    """A hash of the processor and of LLVM's version."""
    described = (llvmlite.__version__, llvm.get_process_triple(), _cpu_features())
    return hashlib.sha256(repr(described).encode()).hexdigest()[:12]


def _cpu_features() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
