"""Finds the smallest piece of code around a mutant that a switch can choose. Places count bytes."""
from dataclasses import dataclass
from enum import Enum, auto

import tree_sitter_rust
from tree_sitter import Language, Node, Parser

COMPARISONS = {"==", "!=", "<", "<=", ">", ">="}
LOGICAL = {"&&", "||"}


class Kind(Enum):
    """In the order in which they nest, where two take the same bytes."""

    BODY = auto()
    ITERATOR_BODY = auto()
    EXPRESSION = auto()
    # Both results can be worked out, to see whether they differ.
    COMPARISON = auto()
    # The pattern of a match arm, which gets a guard.
    PATTERN = auto()


@dataclass(frozen=True)
class Site:
    kind: Kind
    place: range


def parse(text: bytes) -> Node:
    return Parser(Language(tree_sitter_rust.language())).parse(text).root_node


def site_of(root: Node, genre: str, replaced: range) -> Site | None:
    """`genre` is what cargo-mutants calls the change. None where no switch fits, as in a constant."""
    around = ancestors(root, replaced)
    item = next((node for node in around if node.type in ("function_item", "const_item", "static_item")), None)
    if item is None or item.type != "function_item" or is_const(item):
        return None

    def nearest(*types: str) -> Node:
        return next(node for node in around if node.type in types)

    match genre:
        case "FnValue":
            returned = item.child_by_field_name("return_type")
            is_iterator = returned is not None and (returned.text or b"").startswith(b"impl Iterator")
            return Site(Kind.ITERATOR_BODY if is_iterator else Kind.BODY, place(field(item, "body")))
        case "BinaryOperator":
            return site_of_operator(nearest("binary_expression", "compound_assignment_expr", "let_chain"))
        case "UnaryOperator":
            return Site(Kind.EXPRESSION, place(nearest("unary_expression")))
        case "StructField":
            return Site(Kind.EXPRESSION, place(nearest("struct_expression")))
        case "MatchArmGuard":
            return Site(Kind.EXPRESSION, replaced)
        case "MatchArm":
            return Site(Kind.PATTERN, place(field(nearest("match_arm"), "pattern")))
        case _:
            return None


def site_of_operator(node: Node) -> Site:
    if node.type == "binary_expression" and family(node) is COMPARISONS:
        return Site(Kind.COMPARISON, place(node))
    # Another operator may bind otherwise, so all of a row such as `a + b * c` is chosen as one.
    while node.parent and node.type == node.parent.type == "binary_expression" and family(node.parent) is family(node):
        node = node.parent
    return Site(Kind.EXPRESSION, place(node))


def joins_a_let(root: Node, replaced: range) -> bool:
    """Whether it is an `&&` in a condition with `let`, where no other operator compiles."""
    first, parent = ancestors(root, replaced)[:2]
    return first.type == "&&" and parent.type == "let_chain"


def family(binary: Node) -> set[str] | None:
    return next((known for known in (COMPARISONS, LOGICAL) if field(binary, "operator").type in known), None)


def ancestors(root: Node, part: range) -> list[Node]:
    """The nodes that hold `part`, from the smallest."""
    found, node = [], root.descendant_for_byte_range(part.start, part.stop)
    while node:
        found.append(node)
        node = node.parent
    return found


def is_const(function: Node) -> bool:
    return any(child.type == "function_modifiers" and b"const" in (child.text or b"") for child in function.children)


def field(node: Node, name: str) -> Node:
    child = node.child_by_field_name(name)
    assert child, f"a {node.type} without a {name}"
    return child


def place(node: Node) -> range:
    return range(node.start_byte, node.end_byte)
