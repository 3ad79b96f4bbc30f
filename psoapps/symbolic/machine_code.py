"""A compiler from scalar terms to machine code, through LLVM. No Python source is generated.

This takes milliseconds, where going through Python source and Numba would take seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import binding, ir

from psoapps.symbolic.graph import Term, topological_order

_FEW_ZEROS = 100  # More zeros than this are written by one memset.
# Optimised code runs twice as fast, but the time to make it grows faster than its size squared.
_MOST_OPTIMISED_STORES, _MOST_OPTIMISED_VALUES = 2_500, 20_000
_NUMBER, _WHOLE, _BYTE = ir.DoubleType(), ir.IntType(64), ir.IntType(8)
_ZERO, _ONE, _NAN, _INFINITY = (_NUMBER(float(x)) for x in (0, 1, "nan", "inf"))
_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "negative": "fneg"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_FUNCTIONS = {
    "**": "pow",
    "gammaln()": "lgamma",
    "abs()": "llvm.fabs.f64",
    "sqrt()": "llvm.sqrt.f64",
    "round()": "llvm.rint.f64",
    "floor()": "llvm.floor.f64",
    "ceil()": "llvm.ceil.f64",
}


@dataclass(frozen=True)
class SensitivityEquations:
    """Sensitivity equations for parameters chosen at run time, so one routine serves any choice.

    The inputs are followed by the number of parameters, and then by an index into `sources` for
    each parameter and state. The rates are jacobian @ sensitivity + those sources.
    """

    jacobian: Sequence[Sequence[Term]]
    sources: Sequence[Term]


class Routine:
    """Machine code for `psoapps.core.native.call`, which is valid while this object lives."""

    def __init__(
        self,
        time: Term,
        states: Sequence[Term],
        inputs: Sequence[Term],
        outputs: Sequence[Term],
        columns: SensitivityEquations | None = None,
    ) -> None:
        writer = _IRWriter(time, states, inputs)
        writer.write(outputs, columns)
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        target = binding.Target.from_default_triple()
        machine = target.create_target_machine(opt=1 if writer.is_small else 0, jit=True)
        module = binding.parse_assembly(str(writer.module))
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("routine")


class _IRWriter:
    """A writer of LLVM IR, in which each operation acts as in `operations`, NaN included."""

    def __init__(self, time: Term, states: Sequence[Term], inputs: Sequence[Term]) -> None:
        self.module = ir.Module()
        self.module.triple = binding.get_process_triple()
        kind = ir.FunctionType(ir.VoidType(), [_NUMBER, *[_NUMBER.as_pointer()] * 3])
        function = ir.Function(self.module, kind, "routine")
        t, self._states, self._inputs, self._out = function.args
        for array in function.args[1:]:
            array.add_attribute("noalias")
        self._code, self._values = ir.IRBuilder(function.append_basic_block()), {time: t}
        self._slots = {term: (self._states, index) for index, term in enumerate(states)}
        self._slots |= {term: (self._inputs, index) for index, term in enumerate(inputs)}
        self._input_count, self._stores = len(inputs), 0

    @property
    def is_small(self) -> bool:
        return (
            self._stores <= _MOST_OPTIMISED_STORES and len(self._values) <= _MOST_OPTIMISED_VALUES
        )

    def write(self, outputs: Sequence[Term], columns: SensitivityEquations | None) -> None:
        self._store(outputs, self._out)
        if columns is not None:
            self._write_columns(columns)
        self._code.ret_void()

    def _store(self, terms: Sequence[Term], array: Any, also: Sequence[Term] = ()) -> None:
        """Emit code that stores `terms` in an array, and computes `also` without storing them."""
        values, positions = self._values, dict[Term, list[int]]()
        for position, term in enumerate(terms):
            positions.setdefault(term, []).append(position)
        zero = next((term for term in positions if term.scalar == 0), None)
        if zero and len(positions[zero]) > _FEW_ZEROS:  # As in a large Jacobian.
            self._clear(array, len(terms))
            del positions[zero]
        self._stores += sum(map(len, positions.values()))
        for term in topological_order([*terms, *also]):
            if term in values:
                pass
            elif term in self._slots:
                values[term] = self._code.load(self._entry(*self._slots[term]))
            elif term.scalar is not None:
                values[term] = _NUMBER(term.scalar)
            else:
                values[term] = self._apply(term.operation, *(values[a] for a in term.arguments))
            for position in positions.get(term, ()):
                self._code.store(values[term], self._entry(array, position))

    def _clear(self, array: Any, count: int) -> None:
        start = self._code.bitcast(array, _BYTE.as_pointer())
        memset = self.module.declare_intrinsic("llvm.memset", [start.type, _WHOLE])
        self._code.call(memset, [start, _BYTE(0), _WHOLE(8 * count), ir.IntType(1)(0)])

    def _write_columns(self, columns: SensitivityEquations) -> None:
        code, n = self._code, len(columns.jacobian)
        sources = code.alloca(_NUMBER, len(columns.sources))
        self._store(columns.sources, sources, [entry for row in columns.jacobian for entry in row])

        def whole(array: Any, index: int) -> Any:
            return code.fptosi(code.load(self._entry(array, index)), _WHOLE)

        last = code.mul(whole(self._inputs, self._input_count), _WHOLE(n))
        before, body, after = code.block, code.append_basic_block(), code.append_basic_block()
        code.cbranch(code.icmp_signed(">", last, _WHOLE(0)), body, after)
        code.position_at_end(body)
        first = code.phi(_WHOLE)  # The offset of this column, which lies after the states.
        own, choices, out = (code.gep(a, [first]) for a in (self._states, self._inputs, self._out))
        sensitivity = [code.load(self._entry(own, j)) for j in range(n)]
        for i, row in enumerate(columns.jacobian):
            rate = code.load(code.gep(sources, [whole(choices, self._input_count + 1 - n + i)]))
            for entry, each in zip(row, sensitivity, strict=True):
                if entry.scalar != 0:
                    rate = code.fadd(rate, code.fmul(self._values[entry], each))
            code.store(rate, self._entry(out, i))
        first.add_incoming(_WHOLE(n), before)
        first.add_incoming(code.add(first, _WHOLE(n)), body)
        code.cbranch(code.icmp_signed("<", first, last), body, after)
        code.position_at_end(after)

    def _entry(self, array: Any, index: int) -> Any:
        return self._code.gep(array, [_WHOLE(index)])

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
        name = _FUNCTIONS.get(operation) or operation.removesuffix("()")  # A C library function.
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(_NUMBER, [_NUMBER] * len(arguments)), name)
        return code.call(self.module.globals[name], arguments)
