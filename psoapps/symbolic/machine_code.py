"""A compiler from scalar terms to machine code, through LLVM. No Python source is generated.

This takes milliseconds, where going through Python source and Numba would take seconds.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

from llvmlite import binding, ir

from psoapps.core.lanes import LANES
from psoapps.symbolic.graph import Term, topological_order
from psoapps.symbolic.layout import padded, position

# Optimised code runs twice as fast, but the time to make it grows faster than its size squared.
_MOST_OPTIMISED_STORES, _MOST_OPTIMISED_VALUES = 2_500, 20_000
_NUMBER, _WHOLE, _BYTE = ir.DoubleType(), ir.IntType(64), ir.IntType(8)
_VECTOR, _LANE = ir.VectorType(_NUMBER, LANES), ir.IntType(32)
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
class ChainRule:
    """The outputs' derivatives, from the states' sensitivities. `layout` gives their places."""

    by_states: Sequence[Mapping[int, Term]]  # Each output's partial derivatives, by their index.
    by_columns: Sequence[Mapping[int, Term]] = ()
    state_columns: int = 0  # The states have sensitivities in so many columns.
    columns: int = 0
    # With these, one routine serves any choice of parameters. The inputs are followed by the
    # number of columns, and then by an index into `sources` for each entry of the blocks.
    sources: Sequence[Term] = ()


class Routine:
    """Machine code for `psoapps.core.native.call`, which is valid while this object lives."""

    def __init__(
        self,
        time: Term,
        states: Sequence[Term],
        inputs: Sequence[Term],
        outputs: Sequence[Term],
        chain: ChainRule | None = None,
    ) -> None:
        writer = _IRWriter(time, states, inputs)
        writer.write(outputs, chain)
        target, cpu, features = _this_processor()
        machine = target.create_target_machine(cpu, features, int(writer.is_small), jit=True)
        module = binding.parse_assembly(str(writer.module))
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("routine")


@cache
def _this_processor() -> tuple[Any, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = binding.get_host_cpu_features().flatten()
    return binding.Target.from_default_triple(), binding.get_host_cpu_name(), features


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
        if time in self._slots:  # It is then a variable, with sensitivities of its own.
            del self._values[time]
        self._state_count, self._input_count, self._stores = len(states), len(inputs), 0

    @property
    def is_small(self) -> bool:
        return (
            self._stores <= _MOST_OPTIMISED_STORES and len(self._values) <= _MOST_OPTIMISED_VALUES
        )

    def write(self, outputs: Sequence[Term], chain: ChainRule | None) -> None:
        self._store(outputs, self._out)
        if chain is not None and chain.sources:
            self._write_chosen_columns(chain)
        elif chain is not None:
            self._write_columns(chain)
        self._code.ret_void()

    def _store(self, terms: Sequence[Term], array: Any) -> None:
        places = dict[Term, list[int]]()
        for place, term in enumerate(terms):
            places.setdefault(term, []).append(place)
        self._stores += len(terms)
        for term in topological_order(terms):
            self._emit(term)
            for place in places.get(term, ()):
                self._code.store(self._values[term], self._entry(array, place))

    def _compute(self, rows: Sequence[Mapping[int, Term]]) -> None:
        for term in topological_order(term for row in rows for term in row.values()):
            self._emit(term)

    def _emit(self, term: Term) -> None:
        """Emit the code for a term whose arguments have theirs, unless it has its own already."""
        values = self._values
        if term in values:
            return
        if term in self._slots:
            values[term] = self._code.load(self._entry(*self._slots[term]))
        elif term.scalar is not None:
            values[term] = _NUMBER(term.scalar)
        else:
            values[term] = self._apply(term.operation, *(values[a] for a in term.arguments))

    def _write_columns(self, chain: ChainRule) -> None:
        code, count = self._code, len(chain.by_states)
        carried = padded(chain.state_columns) if any(chain.by_states) else 0
        if carried:
            self._write_products(chain.by_states, _WHOLE(carried))
        if (rest := padded(chain.columns) - carried) > 0:
            self._clear(self._entry(self._out, position(count, 0, carried)), rest * count)
        self._compute(chain.by_columns)
        added: dict[int, Any] = {}
        for index, row in enumerate(chain.by_columns):
            for column, term in row.items():
                place = position(count, index, column - column % LANES)
                vector, lane = added.get(place, _VECTOR(None)), _LANE(column % LANES)
                added[place] = code.insert_element(vector, self._values[term], lane)
        for place, vector in added.items():
            lanes = self._lanes(self._out, place)
            code.store(code.fadd(code.load(lanes, align=8), vector), lanes, align=8)
        self._stores += len(added)

    def _write_products(self, rows: Sequence[Mapping[int, Term]], columns: Any) -> None:
        """Emit a loop over the blocks, which multiplies the sensitivities by a sparse matrix."""
        code, n, count = self._code, self._state_count, len(rows)
        self._compute(rows)
        with self._loop(columns, LANES) as first:
            own = code.gep(self._states, [code.mul(first, _WHOLE(n))])
            out = code.gep(self._out, [code.mul(first, _WHOLE(count))])

            @cache
            def sensitivities(state: int) -> Any:
                return code.load(self._lanes(own, position(n, state, 0)), align=8)

            for index, row in enumerate(rows):
                parts = [code.fmul(self._spread(x), sensitivities(j)) for j, x in row.items()]
                total = reduce(code.fadd, parts or [_VECTOR(None)])
                code.store(total, self._lanes(out, position(count, index, 0)), align=8)
        self._stores += count

    def _write_chosen_columns(self, chain: ChainRule) -> None:
        code, count = self._code, len(chain.by_states)
        sources = code.alloca(_NUMBER, len(chain.sources))
        self._store(chain.sources, sources)
        columns = code.fptosi(code.load(self._entry(self._inputs, self._input_count)), _WHOLE)
        self._write_products(chain.by_states, columns)
        choices = self._entry(self._inputs, self._input_count + 1)
        blocks = self._entry(self._out, padded(count))
        with self._loop(code.mul(columns, _WHOLE(count)), LANES) as first:
            own, vector = code.gep(choices, [first]), _VECTOR(None)
            for lane in range(LANES):
                choice = code.fptosi(code.load(self._entry(own, lane)), _WHOLE)
                source = code.load(code.gep(sources, [choice]))
                vector = code.insert_element(vector, source, _LANE(lane))
            lanes = self._lanes(code.gep(blocks, [first]), 0)
            code.store(code.fadd(code.load(lanes, align=8), vector), lanes, align=8)

    @contextmanager
    def _loop(self, end: Any, step: int) -> Iterator[Any]:
        """Emit a loop from 0 that runs at least once, and yield its counter."""
        code = self._code
        before, body, after = code.block, code.append_basic_block(), code.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        counter = code.phi(_WHOLE)
        yield counter
        following = code.add(counter, _WHOLE(step))
        counter.add_incoming(_WHOLE(0), before)
        counter.add_incoming(following, body)
        code.cbranch(code.icmp_signed("<", following, end), body, after)
        code.position_at_end(after)

    def _clear(self, array: Any, count: int) -> None:
        start = self._code.bitcast(array, _BYTE.as_pointer())
        memset = self.module.declare_intrinsic("llvm.memset", [start.type, _WHOLE])
        self._code.call(memset, [start, _BYTE(0), _WHOLE(8 * count), ir.IntType(1)(0)])

    def _spread(self, term: Term) -> Any:
        """Return a vector with the term in every lane."""
        first = self._code.insert_element(_VECTOR(None), self._values[term], _LANE(0))
        return self._code.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))

    def _lanes(self, array: Any, index: int) -> Any:
        return self._code.bitcast(self._entry(array, index), _VECTOR.as_pointer())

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
