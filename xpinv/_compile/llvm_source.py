"""LLVM's source for a body, with one row of a tile in each lane of its vectors.

No instruction carries a fast-math flag, so LLVM neither reorders arithmetic nor fuses it.
"""

import struct

from .program import LANES, Body, Instruction

_DOUBLES = f"<{LANES} x double>"
_INTEGERS = f"<{LANES} x i32>"
_MASK = f"<{LANES} x i1>"
_LANE_NUMBERS = "<" + ", ".join(f"i32 {lane}" for lane in range(LANES)) + ">"

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
_CHOICES = {"larger": "ogt", "smaller": "olt"}
_INTRINSICS = {"abs": "fabs", "round": "roundeven"}
_INTRINSICS |= {name: name for name in ("sqrt", "floor", "ceil", "trunc")}
_TYPES = {"float64": "double", "int64": "i64", "bool": "i8"}

# It runs all loops for one tile after another. A loop is three words: its code, its table and its
# number of lines. An array is two: its address, and its step from row to row.
DRIVER = f"""
define void @driver(ptr %loops, i64 %n_loops, ptr %cells, ptr %arrays, i64 %rows) nounwind {{
start:
  br label %tile
tile:
  %first_row = phi i64 [0, %start], [%next_row, %tile_done]
  %rows_left = sub i64 %rows, %first_row
  br label %loop
loop:
  %i = phi i64 [0, %tile], [%next_i, %loop]
  %at = getelementptr {{ptr, ptr, i64}}, ptr %loops, i64 %i
  %words = load {{ptr, ptr, i64}}, ptr %at
  %code = extractvalue {{ptr, ptr, i64}} %words, 0
  %table = extractvalue {{ptr, ptr, i64}} %words, 1
  %lines = extractvalue {{ptr, ptr, i64}} %words, 2
  call void %code(ptr %table, i64 %lines, ptr %cells, ptr %arrays, i64 %first_row, i64 %rows_left)
  %next_i = add i64 %i, 1
  %has_loops = icmp slt i64 %next_i, %n_loops
  br i1 %has_loops, label %loop, label %tile_done
tile_done:
  %next_row = add i64 %first_row, {LANES}
  %has_rows = icmp slt i64 %next_row, %rows
  br i1 %has_rows, label %tile, label %done
done:
  ret void
}}
"""

_BODY = """
{declarations}
define void @{name}(ptr noalias %table, i64 %lines, ptr noalias %cells, ptr noalias %arrays,
    i64 %first_row, i64 %rows_left) nounwind {{
start:
{before_the_loop}
  br label %loop
loop:
  %left = phi i64 [%lines, %start], [%next_left, %loop]
  %line = phi ptr [%table, %start], [%next_line, %loop]
{in_the_loop}
  %next_line = getelementptr i32, ptr %line, i64 {n_columns}
  %next_left = sub i64 %left, 1
  %has_lines = icmp ne i64 %next_left, 0
  br i1 %has_lines, label %loop, label %done
done:
  ret void
}}
"""


def source(body: Body, name: str) -> str:
    """Return a module with the function `name`, which runs `body` for each line of a table."""
    writer = _Writer()
    for instruction in body.instructions:
        writer.translate(instruction)
    return _BODY.format(
        declarations="\n".join(
            f"declare {_DOUBLES} @llvm.{each}.v{LANES}f64({_DOUBLES})"
            for each in _INTRINSICS.values()
        ),
        name=name,
        before_the_loop="\n".join(writer.before_the_loop),
        in_the_loop="\n".join(writer.in_the_loop),
        n_columns=body.n_columns,
    )


class _Writer:
    """Translates the instructions of a body in turn. LLVM drops whatever ends up unused."""

    def __init__(self) -> None:
        self.before_the_loop: list[str] = []
        self.in_the_loop: list[str] = []
        self._values: list[str] = []  # the name of each instruction's doubles
        self._masks: dict[str, str] = {}  # for booleans, the name of their bits too

    def translate(self, instruction: Instruction) -> None:
        """Append the lines for one instruction."""
        operation, _, suffix = instruction.operation.partition("_")
        operands = [self._values[number] for number in instruction.operands]
        column = instruction.column
        value = ""
        if operation == "number":
            value = f"splat (double 0x{struct.pack('>d', float(suffix)).hex()})"
        elif operation == "load":
            value = self._let(f"load {_DOUBLES}, ptr {self._cell(column)}")
        elif operation == "store":
            self.in_the_loop.append(f"store {_DOUBLES} {operands[0]}, ptr {self._cell(column)}")
        elif operation == "take":
            cells = self._let(f"mul {_INTEGERS} {self._index(operands[0])}, splat (i32 {LANES})")
            offsets = self._let(f"add {_INTEGERS} {cells}, {_LANE_NUMBERS}")
            value = self._gather("double", self._cell(column), offsets)
        elif operation == "read":
            start, offsets = self._entries(_TYPES[suffix], column)
            offsets = self._let(f"add {_INTEGERS} {offsets}, {self._index(operands[0])}")
            value = self._gather(_TYPES[suffix], start, offsets)
        elif operation == "write":
            self._scatter(_TYPES[suffix], *self._entries(_TYPES[suffix], column), operands[0])
        else:
            value = self._compute(instruction.operation, *operands)
        self._values.append(value)

    def _compute(self, operation: str, a: str, b: str = "", c: str = "") -> str:
        if operation in _ARITHMETIC:
            return self._let(f"{_ARITHMETIC[operation]} {_DOUBLES} {a}, {b}")
        if operation in _INTRINSICS:
            function = f"@llvm.{_INTRINSICS[operation]}.v{LANES}f64"
            return self._let(f"call {_DOUBLES} {function}({_DOUBLES} {a})")
        if operation in _COMPARISONS:
            return self._booleans(f"fcmp {_COMPARISONS[operation]} {_DOUBLES} {a}, {b}")
        if operation in _CHOICES:
            return self._select(self._let(f"fcmp {_CHOICES[operation]} {_DOUBLES} {a}, {b}"), a, b)
        if operation in ("and", "or"):
            return self._booleans(f"{operation} {_MASK} {self._mask(a)}, {self._mask(b)}")
        if operation == "not":
            return self._booleans(f"xor {_MASK} {self._mask(a)}, splat (i1 true)")
        if operation == "where":
            return self._select(self._mask(a), b, c)
        if operation == "negative":
            return self._let(f"fneg {_DOUBLES} {a}")
        assert operation == "copy", operation
        return a

    def _let(self, expression: str, *, once: bool = False) -> str:
        """Give a name to an expression, which is computed in the loop or `once` before it."""
        name = f"%v{len(self.before_the_loop) + len(self.in_the_loop)}"
        (self.before_the_loop if once else self.in_the_loop).append(f"{name} = {expression}")
        return name

    def _select(self, mask: str, chosen: str, other: str) -> str:
        return self._let(f"select {_MASK} {mask}, {_DOUBLES} {chosen}, {_DOUBLES} {other}")

    def _booleans(self, expression: str) -> str:
        mask = self._let(expression)
        value = self._select(mask, "splat (double 1.0)", "zeroinitializer")
        self._masks[value] = mask
        return value

    def _mask(self, value: str) -> str:
        return self._masks.get(value) or self._let(f"fcmp une {_DOUBLES} {value}, zeroinitializer")

    # Memory.

    def _column(self, column: int, *, once: bool = False) -> str:
        """Return an entry of the present line, or one that is the same in all lines."""
        line = "%table" if once else "%line"
        at = self._let(f"getelementptr i32, ptr {line}, i64 {column}", once=once)
        return self._let(
            f"zext i32 {self._let(f'load i32, ptr {at}', once=once)} to i64", once=once
        )

    def _cell(self, column: int) -> str:
        return self._let(f"getelementptr double, ptr %cells, i64 {self._column(column)}")

    def _index(self, value: str) -> str:
        return self._let(f"fptosi {_DOUBLES} {value} to {_INTEGERS}")

    def _entries(self, kind: str, column: int) -> tuple[str, str]:
        """Return where an array's entry lies in the tile's first row, and each lane's offset.

        Lanes past the last row repeat the first, so they neither read nor write past the array.
        """

        def once(expression: str) -> str:
            return self._let(expression, once=True)

        at = once(f"getelementptr {{ptr, i64}}, ptr %arrays, i64 {self._column(column, once=True)}")
        words = once(f"load {{ptr, i64}}, ptr {at}")
        address = once(f"extractvalue {{ptr, i64}} {words}, 0")
        row_step = once(f"extractvalue {{ptr, i64}} {words}, 1")
        step = once(f"mul i64 {once('add i64 %first_row, %rows_left')}, {row_step}")
        first = once(f"mul i64 %first_row, {row_step}")
        start = once(f"getelementptr {kind}, ptr {address}, i64 {first}")
        offsets = "poison"
        for lane in range(LANES):
            exists = once(f"icmp sgt i64 %rows_left, {lane}")
            row = once(f"select i1 {exists}, i64 {lane}, i64 0")
            offset = once(f"trunc i64 {once(f'mul i64 {row}, {row_step}')} to i32")
            offsets = once(f"insertelement {_INTEGERS} {offsets}, i32 {offset}, i32 {lane}")

        before = self._let(f"mul i64 {self._column(column + 1)}, {step}")
        place = self._let(f"add i64 {before}, {self._column(column + 2)}")
        return self._let(f"getelementptr {kind}, ptr {start}, i64 {place}"), offsets

    def _lane_address(self, kind: str, start: str, offsets: str, lane: int) -> str:
        offset = self._let(f"extractelement {_INTEGERS} {offsets}, i32 {lane}")
        offset = self._let(f"zext i32 {offset} to i64")
        return self._let(f"getelementptr {kind}, ptr {start}, i64 {offset}")

    def _gather(self, kind: str, start: str, offsets: str) -> str:
        """Load lane by lane, which on most processors is as fast as their own gather."""
        vector = "poison"
        for lane in range(LANES):
            entry = self._let(f"load {kind}, ptr {self._lane_address(kind, start, offsets, lane)}")
            if kind != "double":
                entry = self._let(f"sitofp {kind} {entry} to double")
            vector = self._let(f"insertelement {_DOUBLES} {vector}, double {entry}, i32 {lane}")
        return vector

    def _scatter(self, kind: str, start: str, offsets: str, vector: str) -> None:
        for lane in range(LANES):
            entry = self._let(f"extractelement {_DOUBLES} {vector}, i32 {lane}")
            if kind != "double":
                entry = self._let(f"fptosi double {entry} to {kind}")
            address = self._lane_address(kind, start, offsets, lane)
            self.in_the_loop.append(f"store {kind} {entry}, ptr {address}")
