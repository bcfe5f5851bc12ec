"""Understands the plain formulas of register maps. A formula is taken apart, and never run."""

import ast
import re
from fractions import Fraction
from typing import NamedTuple

_MAX_LENGTH = 200
_NAMES = ("x", "X", "value", "val", "raw")
_TOKENS = re.compile(
    r"(?:[0-9.]+(?:[eE][+-]?[0-9]{1,2})?(?![\w.])|[A-Za-z][\w.]*+|[-+*/(),\[\]'\" ])*+", re.ASCII
)
_LARGEST_EXPONENT = 30


class Formula(NamedTuple):
    """value = (raw * scale + offset) * 10 ** (the register at `exponent_at`)"""

    scale: Fraction
    offset: Fraction = Fraction(0)
    exponent_at: int | None = None

    @property
    def is_constant(self) -> bool:
        return not self.scale and self.exponent_at is None

    def times(self, factor: Fraction) -> "Formula":
        return Formula(self.scale * factor, self.offset * factor, self.exponent_at)


class _NotPlain(Exception):
    pass


def parse_formula(text: str) -> Formula:
    """Such as x / 10, (x - 1000) * 0.1, scale(0.1), x * 10 ** r84 or x * Math.pow(10, sf['84'] - 3)."""
    plain = text.strip().removeprefix("=").removesuffix(";").strip()
    try:
        if len(plain) <= _MAX_LENGTH and _TOKENS.fullmatch(plain):
            formula = _formula(ast.parse(plain, mode="eval").body)
            if formula.scale:
                return formula
    except (_NotPlain, SyntaxError, ZeroDivisionError, ValueError, RecursionError, MemoryError):
        pass
    raise ValueError(f"the formula {text!r:.80} is more than a scale, an offset and a power of ten")


def _formula(node: ast.expr) -> Formula:
    match node:
        case ast.Name(name) if name in _NAMES:
            return Formula(Fraction(1))
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return Formula(Fraction(0), Fraction(repr(number)))
        case ast.UnaryOp(ast.USub(), operand):
            return _formula(operand).times(Fraction(-1))
        case ast.BinOp(left, ast.Add(), right):
            return _sum(_formula(left), _formula(right))
        case ast.BinOp(left, ast.Sub(), right):
            return _sum(_formula(left), _formula(right).times(Fraction(-1)))
        case ast.BinOp(left, ast.Mult(), right):
            return _product(_formula(left), _formula(right))
        case ast.BinOp(left, ast.Div(), right):
            return _formula(left).times(1 / _constant(right))
        case ast.BinOp(base, ast.Pow(), exponent) | ast.Call(
            ast.Name("pow") | ast.Attribute(ast.Name("Math"), "pow"), [base, exponent], []
        ) if _constant(base) == 10:
            return _power_of_ten(exponent)
        case ast.Call(ast.Name("scale"), [factor], []):
            return Formula(_constant(factor))
    raise _NotPlain


def _constant(node: ast.expr) -> Fraction:
    if not (formula := _formula(node)).is_constant:
        raise _NotPlain
    return formula.offset


def _sum(one: Formula, other: Formula) -> Formula:
    if one.exponent_at != other.exponent_at:
        raise _NotPlain
    return Formula(one.scale + other.scale, one.offset + other.offset, one.exponent_at)


def _product(one: Formula, other: Formula) -> Formula:
    factor, rest = (other, one) if one.scale else (one, other)
    exponents = [each.exponent_at for each in (one, other) if each.exponent_at is not None]
    if factor.scale or len(exponents) > 1:
        raise _NotPlain
    return rest.times(factor.offset)._replace(exponent_at=exponents[0] if exponents else None)


def _power_of_ten(node: ast.expr) -> Formula:
    match node:
        case ast.Subscript(ast.Name("sf"), ast.Constant(str() | int() as address)):
            return Formula(Fraction(0), Fraction(1), int(address))
        case ast.Name(name) if re.fullmatch("r[0-9]+", name):
            return Formula(Fraction(0), Fraction(1), int(name[1:]))
        case ast.BinOp(left, ast.Add(), right):
            return _product(_power_of_ten(left), _power_of_ten(right))
        case ast.BinOp(left, ast.Sub(), right):
            return _product(_power_of_ten(left), _power_of_ten(ast.UnaryOp(ast.USub(), right)))
    exponent = _constant(node)
    if exponent.denominator != 1 or abs(exponent) > _LARGEST_EXPONENT:
        raise _NotPlain
    return Formula(Fraction(0), Fraction(10) ** int(exponent))
