"""Compiling the pieces that only kernels call, at a fraction of `numba.njit`'s cost.

`njit` would optimise each piece with all that it calls and make machine code of it, for every literal argument
anew, and the kernel would then do it all again. Here a piece stops at LLVM's intermediate code.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.core import codegen, compiler, ir, registry, typed_passes
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

# Expressions that can only refer to arrays that exist already.
_VIEWS = (
    "getitem",
    "static_getitem",
    "getattr",
    "build_tuple",
    "exhaust_iter",
    "getiter",
    "iternext",
    "pair_first",
)


class _KernelCode(codegen.JITCodeLibrary):
    """Optimised as Numba would, but with no loop unrolled. Ours are short and already in vectors."""

    def _passes(self, level: int) -> Any:
        tuning = binding.create_pipeline_tuning_options()
        tuning.speed_level, tuning.loop_unrolling, tuning.loop_interleaving = level, False, False
        tuning.loop_vectorization = True
        return binding.create_pass_builder(self.codegen._tm, tuning)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                builder = self._passes(1)
                passes = builder.getFunctionPassManager()
                passes.add_refprune_pass()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        for level in (0, 2):  # the first only inlines, so that counts of references meet and cancel
            builder = self._passes(level)
            passes = builder.getModulePassManager()
            if not level:
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
            passes.add_refprune_pass()
            passes.run(self._final_module, builder)


class _PieceCode(_KernelCode):
    """Code to be linked into a kernel, and never run by itself."""

    def _optimize_final_module(self) -> None:
        """The kernel's own optimisation covers it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=False, analysis_only=True)
class _Borrow(AnalysisPass):
    """Count no references in a piece that neither makes nor returns an array: its caller keeps them alive."""

    _name = "lsb_bayes_borrow"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        made = [
            state.typemap[line.target.name]
            for block in state.func_ir.blocks.values()
            for line in block.find_insts(ir.Assign)
            if isinstance(line.value, ir.Expr) and line.value.op not in _VIEWS
        ]
        models = map(state.targetctx.data_model_manager.lookup, [state.return_type, *made])
        if not any(model.contains_nrt_meminfo() for model in models):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


class Pipeline(compiler.CompilerBase):
    """Numba's own steps, with the changes above."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        # A piece has no entry for Python or for C.
        kind = _PieceCode if state.flags.no_cpython_wrapper and state.flags.no_cfunc_wrapper else _KernelCode
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Borrow, typed_passes.IRLegalization)
        passes.finalize()
        return [passes]


def piece(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Let compiled code call `function`, with positional arguments. `options` are those of `numba.njit`."""
    target = registry.cpu_target

    @cache
    def compiled(argument_types: tuple[Any, ...]) -> Any:
        flags = target.options.parse_as_flags(compiler.Flags(), options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(*contexts, function, argument_types, None, flags, {}, None, Pipeline)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else compiled(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    return function


def probe(options: dict[str, Any]) -> None:
    """Raise unless this Numba gets a small kernel and its piece right."""
    last = piece(lambda values: values[-1], options)
    if njit(pipeline_class=Pipeline, **options)(lambda values: last(values[:2]))(np.arange(3.0)) != 1:
        raise ArithmeticError("a test kernel gave a wrong result")
