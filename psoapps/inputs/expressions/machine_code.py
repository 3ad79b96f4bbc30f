"""Turns scalar terms into machine code, through LLVM. No text is generated or executed.

This takes milliseconds, where going through Python source and Numba would take seconds.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import binding, ir

from psoapps.inputs.expressions.graph import Term, ancestry

_NUMBER = ir.DoubleType()
_ZERO, _ONE, _NAN, _INFINITY = (_NUMBER(float(x)) for x in (0, 1, "nan", "inf"))
_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "negative": "fneg"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_FUNCTIONS = {
    "**": "pow", "abs()": "llvm.fabs.f64", "sqrt()": "llvm.sqrt.f64", "round()": "llvm.rint.f64",
    "floor()": "llvm.floor.f64", "ceil()": "llvm.ceil.f64",
}  # fmt: skip


class Routine:
    """Code that `psoapps.core.native.call` runs, for as long as this object lives."""

    def __init__(
        self, time: Term, states: Sequence[Term], inputs: Sequence[Term], outputs: Sequence[Term]
    ) -> None:
        self.outputs = len(outputs)
        writer = _Writer()
        writer.write(time, states, inputs, outputs)
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
        module = binding.parse_assembly(str(writer.module))
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("routine")


class _Writer:
    """Each operation means what it does in `operations`, NaN included."""

    def __init__(self) -> None:
        self.module = ir.Module()
        self.module.triple = binding.get_process_triple()
        kind = ir.FunctionType(ir.VoidType(), [_NUMBER, *[_NUMBER.as_pointer()] * 3])
        self._function = ir.Function(self.module, kind, "routine")
        self._code = ir.IRBuilder(self._function.append_basic_block())
        for array in self._function.args[1:]:
            array.add_attribute("noalias")

    def write(
        self, time: Term, states: Sequence[Term], inputs: Sequence[Term], outputs: Sequence[Term]
    ) -> None:
        t, state_array, input_array, out = self._function.args
        homes = {term: (state_array, index) for index, term in enumerate(states)}
        homes |= {term: (input_array, index) for index, term in enumerate(inputs)}
        positions: dict[Term, list[int]] = {}
        for position, term in enumerate(outputs):
            positions.setdefault(term, []).append(position)
        values = {time: t}
        for term in ancestry(outputs):
            if term in homes:
                values[term] = self._code.load(self._entry(*homes[term]))
            elif term.scalar is not None:
                values[term] = _NUMBER(term.scalar)
            elif term is not time:
                values[term] = self._apply(term.operation, *(values[a] for a in term.arguments))
            for position in positions.get(term, ()):
                self._code.store(values[term], self._entry(out, position))
        self._code.ret_void()

    def _entry(self, array: Any, index: int) -> Any:
        return self._code.gep(array, [ir.IntType(64)(index)])

    def _apply(self, operation: str, *arguments: Any) -> Any:
        code, apply = self._code, self._apply
        select, holds = code.select, code.fcmp_ordered
        if operation in _INSTRUCTIONS:
            return getattr(code, _INSTRUCTIONS[operation])(*arguments)
        match operation, arguments:
            case "square", (a,):
                return code.fmul(a, a)
            case "finite", (a,):
                return select(holds("<", apply("abs()", a), _INFINITY), a, _ZERO)
            case "sign()", (a,):
                return code.fsub(apply(">", a, _ZERO), apply("<", a, _ZERO))
            case "if", (condition, then, otherwise):
                chosen = select(holds("!=", condition, _ZERO), then, otherwise)
                return select(holds("ord", condition, condition), chosen, _NAN)
            case "min()" | "max()", (a, b):
                chosen = select(holds("<" if operation == "min()" else ">", a, b), a, b)
                return select(holds("ord", a, b), chosen, _NAN)
            case "%", (a, b):  # C's remainder has the sign of a, and ours that of b.
                remainder = apply("fmod()", a, b)
                opposed = holds("<", code.fmul(remainder, b), _ZERO)
                return select(opposed, code.fadd(remainder, b), remainder)
            case _, (a, b) if operation in _COMPARISONS:
                return select(holds("ord", a, b), select(holds(operation, a, b), _ONE, _ZERO), _NAN)
        name = _FUNCTIONS.get(operation) or operation.removesuffix("()")  # The C library's.
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(_NUMBER, [_NUMBER] * len(arguments)), name)
        return code.call(self.module.globals[name], arguments)
