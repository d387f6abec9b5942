"""What each instruction does to a warp, as a function in C, after NVIDIA's manual of the PTX ISA.

A register holds 64 bits whatever its type. Operand 0 is the result, or for a store the address.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
INFIX = {"add": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^"}
ORDERED = {"eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS = {
    **{name: f"a {sign} b" for name, sign in ORDERED.items()},
    **{f"{name}u": f"(a {sign} b) | (a != a) | (b != b)" for name, sign in ORDERED.items()},
    "ne": "(a < b) | (a > b)",
    "neu": "a != b",
    "nan": "(a != a) | (b != b)",
    "num": "(a == a) & (b == b)",
}
ROUNDINGS = {"rzi": "trunc", "rmi": "floor", "rpi": "ceil", "rni": "rint"}
INEXACT = {"approx", "full", "ftz", "sat", "rz", "rm", "rp", "cc", "NaN"}
"""Modifiers that would change a result, and that are not emulated."""

_functions = {}


def library(source, *flags):
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-O3", "-march=native", "-fwrapv", "-ffp-contract=off", "-fno-math-errno"]
        command += ["-shared", "-fPIC", f"-I{HERE}", "-xc", "-", "-o", f"{folder}/it.so", "-lm"]
        subprocess.run([*command, *flags], input=source, text=True, check=True)
        return ctypes.CDLL(f"{folder}/it.so")


def addresses(opcodes):
    """Of the function for each opcode. Those that are new are compiled now."""
    if new := sorted(set(opcodes) - set(_functions)):
        head = "(Warp *warp, const Operation *op, u32 active)"
        bodies = (f"int op{i}{head} {{ {body(name)} return 0; }}" for i, name in enumerate(new))
        compiled = library('#include "warps.h"\n' + "\n".join(bodies))
        for i, name in enumerate(new):
            _functions[name] = ctypes.cast(compiled[f"op{i}"], ctypes.c_void_p).value
    return _functions


def c_type(kind):
    return "u64" if kind == "pred" else kind.replace("b", "u")


def read(k, kind):
    if kind == "pred":
        return f"(AT({k}) & 1)"
    return f"to_{kind}(AT({k}))" if kind[0] == "f" else f"({c_type(kind)})AT({k})"


def result(kind, value, before=""):
    bits = f"of_{kind}" if kind[0] == "f" else f"({c_type(kind)})"
    loop = f"EACH_LANE {{ {before} found[l] = {bits}({value}); }}"
    return f"Row found; {loop} keep(warp->rows[op->row[0]], found, active);"


def body(opcode):
    name, *words = opcode.split(".")
    kind = words[-1]
    if INEXACT & set(words):
        raise NotImplementedError(opcode)
    if name in ("ld", "st", "atom"):
        return access(name, words)
    if name == "cvt":
        return conversion(words)
    if name in ("vote", "shfl"):
        return meeting(words[1], kind)
    if name == "setp" and len(words) == 2:
        operands = f"{c_type(kind)} a = {read(1, kind)}, b = {read(2, kind)};"
        return result("pred", COMPARISONS[words[0]], operands)
    if name in ("mul", "mad") and words[0] == "wide":
        wide = f"{kind[0]}{2 * int(kind[1:])}"
        added = read(3, wide) if name == "mad" else 0
        return result(wide, f"({wide}){read(1, kind)} * {read(2, kind)} + {added}")
    if name in ("pack", "unpack"):
        return halves(name, kind)
    if (value := formulas(kind).get(name)) is None or set(words[:-1]) - {"rn", "lo"}:
        raise NotImplementedError(opcode)
    return result(kind, value)


def formulas(kind):
    a, b, c = (read(k, kind) for k in (1, 2, 3))
    found = {name: f"{a} {sign} {b}" for name, sign in INFIX.items()}
    found |= {"mov": a, "neg": f"-{a}", "selp": f"{read(3, 'pred')} ? {a} : {b}"}
    if kind == "pred":
        return found | {"not": f"{a} ^ 1"}
    if kind[0] == "f":
        f = "f" if kind == "f32" else ""
        return found | {
            "div": f"{a} / {b}",
            "rcp": f"1 / {a}",
            "sqrt": f"sqrt{f}({a})",
            "abs": f"fabs{f}({a})",
            "fma": f"fma{f}({a}, {b}, {c})",
            "min": f"fmin{f}({a}, {b})",
            "max": f"fmax{f}({a}, {b})",
            "copysign": f"copysign{f}({b}, {a})",
        }
    width, shift = int(kind[1:]), read(2, "u32")
    beyond = f"-({a} < 0)" if kind[0] == "s" else "0"
    return found | {
        "not": f"~{a}",
        "abs": f"{a} < 0 ? -{a} : {a}",
        "mad": f"(u64){a} * {b} + {c}",
        "min": f"{a} < {b} ? {a} : {b}",
        "max": f"{a} > {b} ? {a} : {b}",
        "popc": f"__builtin_popcountll({a})",
        "shl": f"{shift} < {width} ? (u64){a} << {shift} : 0",
        "shr": f"{shift} < {width} ? {a} >> {shift} : {beyond}",
    }


def conversion(words):
    *modifiers, to, kind = words
    value = f"{ROUNDINGS.get(''.join(modifiers), '')}({read(1, kind)})"
    if kind[0] != "f" or to[0] == "f":
        return result(to, value)
    limits = np.iinfo(f"{to[0].replace('s', 'i')}{int(to[1:]) // 8}")
    within = f"x <= {limits.min}. ? ({to})-{-limits.min}u : ({to})x"
    # It saturates. NaN gives 0 from single to 32 bits, and otherwise only the top bit.
    undefined = 0 if kind == "f32" and limits.bits <= 32 else f"({to})(1ull << {limits.bits - 1})"
    saturated = f"x != x ? {undefined} : x >= {limits.max}. ? ({to}){limits.max}u : {within}"
    return result(to, saturated, f"f64 x = {value};")


def halves(name, kind):
    """`mov` with a pair of registers in braces."""
    half = f"u{int(kind[1:]) // 2}"
    if name == "pack":
        return result(kind, f"{read(1, half)} | (u64){read(2, half)} << {half[1:]}")
    return f"EACH_ACTIVE {{ u64 x = AT(2); AT(0) = ({half})x; AT(1) = ({half})(x >> {half[1:]}); }}"


def access(name, words):
    kind, count = c_type(words[-1]).replace("f", "u"), int(words[-2][1:] if "v" in words[-2] else 1)
    if "global" not in words or (name == "atom" and words[-2:] != ["add", "u32"]):
        raise NotImplementedError(".".join([name, *words]))
    use, place = {"ld": ("READ", count), "st": ("WRITE", 0), "atom": ("ATOMIC", 1)}[name]
    moves = {
        "ld": "".join(f"AT({i}) = p[{i}];" for i in range(count)),
        "st": "".join(f"p[{i}] = AT({i + 1});" for i in range(count)),
        "atom": "u32 old = *p; *p += AT(2); AT(0) = old;",
    }[name]
    reach = f"warp->reach(warp, l, AT({place}) + op->offset, {count} * sizeof *p, {use})"
    return f"EACH_ACTIVE {{ {kind} *p = {reach}; if (!p) return 1; {moves} }}"


def meeting(mode, kind):
    """The parser has checked that the whole warp is named."""
    if mode in ("idx", "bfly"):
        source = "AT(2) & 31" if mode == "idx" else "(l ^ AT(2)) & 31"
        return result(kind, f"warp->rows[op->row[1]][{source}]")
    value = {"any": "votes != 0", "all": "votes == ALL", "ballot": "votes"}[mode]
    return "u32 votes = 0; EACH_LANE votes |= (u32)(AT(1) & 1) << l;" + result(kind, value)
