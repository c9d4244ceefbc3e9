"""From a built-in kernel's Python to an object file, which needs no numba to run."""

from llvmlite import binding as llvm

from mulambda.strategies.compiled import lowering  # noqa: F401 (registers itself with numba)
from mulambda.strategies.compiled.definition import KernelDefinition
from mulambda.strategies.compiled.entry import library_with_entry
from mulambda.strategies.compiled.linking import UnoptimisedLibrary, compiling
from mulambda.strategies.compiled.target import target_machine


def compile_to_object_file(kernel: KernelDefinition) -> bytes:
    """An object file whose one C function, `kernel.symbol`, calls the kernel."""
    with compiling(checked=False):
        text = str(library_with_entry(kernel, UnoptimisedLibrary).get_llvm_str())
    module, machine = llvm.parse_assembly(text), target_machine()
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != kernel.symbol:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = True
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    if needed := [f.name for f in module.functions if f.name.startswith(("numba", "NRT"))]:
        raise TypeError(f"it calls {needed[0]}, which exists only once numba is imported")
    return bytes(machine.emit_object(module))
