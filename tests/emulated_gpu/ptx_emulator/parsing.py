"""PTX with one entry, as operations on rows of registers. A constant has a row of its own."""

import re

import numpy as np

from . import semantics

PLAIN, BRANCH, EXIT, MEET, YIELD = range(5)
FLOWS = {"bra": BRANCH, "ret": EXIT, "vote": MEET, "shfl": MEET, "atom": YIELD}
FIELDS = ["run", "flow", "is_target", "guard", "negated", "offset"]
OPERATION = np.dtype([*((name, "i8") for name in FIELDS), ("row", "i8", 6)])
TABLE = re.compile(r"^\.global \.align (\d+) \.b8 (\S+)\[(\d+)\](?: = \{(.*)\})?;", re.M)
STATEMENT = re.compile(r"(?:@(!?)(\S+)\s+)?([a-z][\w.]*)\s*(.*);")


class Kernel:
    def __init__(self, ptx):
        self.tables = {
            name: (int(alignment), int(size), bytes(map(int, re.findall(r"\d+", content))))
            for alignment, name, size, content in TABLE.findall(ptx)
        }
        head, body = ptx[ptx.index(".entry") :].split("{", 1)
        self.name = re.match(r"\.entry (\w+)", head)[1]
        self.parameters = re.findall(r"\.param \.u64 .*?(\w+),?$", head, re.M)
        self.rows = {}
        """The row of each register, constant, parameter and table, by its spelling."""
        self.statements, labels = [], {}
        for line in body.splitlines():
            text = line.split("//")[0].strip()
            if text.endswith(":"):
                labels[text[:-1]] = len(self.statements)
            elif STATEMENT.fullmatch(text):
                self.statements.append(text)
            elif text and not text.startswith((".reg", ".pragma", "}", "{")):
                raise NotImplementedError(text)

        opcodes, operations = zip(*(self._parse(s, labels) for s in self.statements), strict=True)
        run = semantics.addresses(filter(None, opcodes))
        # The scheduler looks one operation ahead, so the last is repeated.
        self.code = np.array([*operations, operations[-1]], OPERATION)
        self.code["run"][:-1] = [run.get(opcode, 0) for opcode in opcodes]
        self.code["is_target"][list(labels.values())] = 1

    def _row(self, operand):
        return self.rows.setdefault(operand, len(self.rows))

    def _parse(self, statement, labels):
        negated, guard, opcode, rest = STATEMENT.fullmatch(statement).groups()
        name, offset = opcode.split(".")[0], 0
        if found := re.search(r"\+(-?\d+)\]", rest):
            offset, rest = int(found[1]), rest.replace(found[0], "]")
        operands = re.findall(r"[^\s,{}\[\]]+", rest)
        if name in ("bra", "ret"):
            opcode, offset, operands = "", labels[rest] if rest else 0, []
        elif opcode.startswith(("ld.param", "cvta")):  # Every space has the host's own addresses.
            opcode = "mov.b64"
        elif name == "mov" and "{" in rest and len(operands) == 3:
            opcode = opcode.replace("mov", "unpack" if rest.startswith("{") else "pack")
        elif (name == "mov" and "{" in rest) or "|" in rest or "!" in rest:
            raise NotImplementedError(statement)
        elif FLOWS.get(name) == MEET and (guard or operands[-1] != "-1"):
            raise NotImplementedError(f"a part of a warp: {statement}")
        rows = [*map(self._row, operands), *[0] * (6 - len(operands))]
        guarded = self._row(guard) if guard else -1
        return opcode, (0, FLOWS.get(name, PLAIN), 0, guarded, bool(negated), offset, rows)


def bits_of(operand):
    """Of a number, or None if the operand is not one."""
    if re.fullmatch(r"0[dDfF][0-9A-F]{8,16}", operand):
        return int(operand[2:], 16)
    return int(operand.rstrip("U"), 0) % 2**64 if re.match(r"-?\d", operand) else None
