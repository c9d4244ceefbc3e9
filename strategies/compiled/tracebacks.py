"""A numba pipeline whose code reports the line at which an exception leaves each kernel."""

import ctypes
from typing import Any

from llvmlite import ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.core.ir import Return

from mulambda.strategies.compiled.failures import NOTE_LINE, number_line

_WORD = ir.IntType(64)
_NOTE_LINE = _WORD(ctypes.cast(NOTE_LINE, ctypes.c_void_p).value)
_NOTE_LINE_TYPE = ir.FunctionType(ir.VoidType(), [_WORD]).as_pointer()


class _LineNotingLower(lowering.Lower):
    def lower_inst(self, instruction: Any) -> None:
        """Lower a statement. Any return that this adds, unless it is `return`, is an error's."""
        first, count = self.builder.block, len(self.function.blocks)
        super().lower_inst(instruction)
        for block in (first, *self.function.blocks[count:]):
            if isinstance(block.terminator, ir.Ret) and not isinstance(instruction, Return):
                builder = ir.IRBuilder(block)
                builder.position_before(block.terminator)
                number = number_line(self.func_ir.func_id.func, instruction.loc.line)
                builder.call(builder.inttoptr(_NOTE_LINE, _NOTE_LINE_TYPE), [_WORD(number)])


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LineNotingPass(typed_passes.NativeLowering):
    _name = "mulambda_line_noting_lowering"
    lowering_class = _LineNotingLower


class LineNotingCompiler(compiler.CompilerBase):
    """numba's usual pipeline, with the last step replaced."""

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_LineNotingPass if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
