"""Plants many of cargo-mutants' mutants in one copy of the project, so that one build serves all.

A mutated function gets its body twice, and `switch.rs` chooses between them when it runs.
"""
import json
import re
import subprocess
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

PACKAGES = ["-p", "fsref-spec", "-p", "fsref-model", "-p", "fsref-impl"]
SWITCHABLE_RETURN = re.compile(r"-> impl Iterator\b|(?!.*\bimpl\b)")


@dataclass(frozen=True)
class Mutant:
    number: int
    name: str
    file: str
    replaced: range
    replacement: str
    # Its function's body. None where no switch fits, as in a constant: that takes a build of its own.
    body: range | None
    returns_iterator: bool

    def applied_to(self, text: str, part: range) -> str:
        return text[part.start : self.replaced.start] + self.replacement + text[self.replaced.stop : part.stop]


def characters(text: str, span: dict[str, dict[str, int]]) -> range:
    lines = text.split("\n")
    start, end = (
        sum(len(line) + 1 for line in lines[: span[side]["line"] - 1]) + span[side]["column"] - 1
        for side in ("start", "end")
    )
    return range(start, end)


def switchable_body(text: str, function: dict[str, Any] | None) -> range | None:
    if function is None or not SWITCHABLE_RETURN.match(function["return_type"]):
        return None
    whole = characters(text, function["span"])
    head = re.compile(r"^[^/\n]*?(const )?fn \w+[^{]*", re.MULTILINE).search(text, text.rfind("\n", 0, whole.start))
    return range(head.end(), whole.stop) if head and not head[1] else None


class Copy:
    """A scratch copy of the project, without mutants at first."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.originals: dict[str, str] = {}

    def original(self, file: str) -> str:
        if file not in self.originals:
            self.originals[file] = (self.root / file).read_text()
        return self.originals[file]

    def write(self, file: str, text: str) -> None:
        self.original(file)
        if (self.root / file).read_text() != text:
            (self.root / file).write_text(text)

    def list_mutants(self) -> list[Mutant]:
        listed = subprocess.check_output(["cargo", "mutants", "--list", "--json", *PACKAGES], cwd=self.root)
        found = sorted(json.loads(listed), key=lambda mutant: mutant["name"])
        return [self.describe(number, mutant) for number, mutant in enumerate(found)]

    def describe(self, number: int, listed: dict[str, Any]) -> Mutant:
        text, function = self.original(listed["file"]), listed["function"]
        return Mutant(
            number,
            listed["name"],
            listed["file"],
            characters(text, listed["span"]),
            listed["replacement"],
            switchable_body(text, function),
            returns_iterator=function is not None and "impl Iterator" in function["return_type"],
        )

    def add_switch(self) -> None:
        (self.root / "spec/src/switch.rs").write_text(Path(__file__).with_name("switch.rs").read_text())
        text = self.original("spec/src/lib.rs") + "\npub mod switch;\nextern crate self as fsref_spec;\n"
        self.originals["spec/src/lib.rs"] = text
        # `cargo check` does not see these, so they would only stop the build of the whole sample.
        lints, late = "[workspace.lints.rust]\n", 'unconditional_panic = "allow"\narithmetic_overflow = "allow"\n'
        self.originals["Cargo.toml"] = self.original("Cargo.toml").replace(lints, lints + late)

    def plant_alone(self, mutant: Mutant) -> None:
        self.plant([])
        text = self.original(mutant.file)
        self.write(mutant.file, mutant.applied_to(text, range(len(text))))

    def plant(self, mutants: list[Mutant]) -> dict[Mutant, range]:
        """Plants just these, each behind its switch, and returns the lines that each takes."""
        by_file: dict[str, dict[range, list[Mutant]]] = defaultdict(lambda: defaultdict(list))
        for mutant in mutants:
            assert mutant.body is not None
            by_file[mutant.file][mutant.body].append(mutant)
        lines: dict[Mutant, range] = {}
        for file, text in self.originals.items():
            self.write(file, with_switches(text, by_file[file], lines))
        return lines

    def compile_errors(self) -> list[tuple[str, int]]:
        """The file and line of each."""
        command = ["cargo", "check", "--keep-going", "--message-format=json", *PACKAGES]
        check = subprocess.run(command, cwd=self.root, capture_output=True, text=True, check=False)
        messages = [json.loads(line).get("message", {}) for line in check.stdout.splitlines()]
        spans = [span for message in messages if message.get("level") == "error" for span in message["spans"]]
        if check.returncode != 0 and not spans:
            raise SystemExit(check.stderr)
        return [outside_macros(span) for span in spans if span["is_primary"]]

    def those_that_compile(self, mutants: list[Mutant]) -> list[Mutant]:
        left = list(mutants)
        # The compiler reports errors of one phase and one crate at a time.
        while True:
            lines = self.plant([mutant for mutant in left if mutant.body is not None])
            errors = self.compile_errors()
            if not errors:
                return [mutant for mutant in left if mutant.body is not None or self.compiles_alone(mutant)]
            broken = {m for m in lines for file, line in errors if file == m.file and line in lines[m]}
            left = [mutant for mutant in left if mutant not in broken]
            if not broken:
                # An error in a signature may be the fault of the switch, so the mutant gets a build of its own.
                unsure = {nearest(lines, file, line) for file, line in errors}
                left = [replace(mutant, body=None) if mutant in unsure else mutant for mutant in left]

    def compiles_alone(self, mutant: Mutant) -> bool:
        self.plant_alone(mutant)
        return not self.compile_errors()


def nearest(lines: dict[Mutant, range], file: str, line: int) -> Mutant:
    in_file = [mutant for mutant in lines if mutant.file == file]
    if not in_file:
        raise SystemExit(f"{file}:{line} does not compile, and holds no mutant")
    return min(in_file, key=lambda mutant: abs(lines[mutant].start - line))


def outside_macros(span: dict[str, Any]) -> tuple[str, int]:
    while span["expansion"]:
        span = span["expansion"]["span"]
    return span["file_name"], span["line_start"]


def with_switches(text: str, by_body: dict[range, list[Mutant]], lines: dict[Mutant, range]) -> str:
    """Also enters in `lines` where each mutant comes to lie."""
    new, done = "", 0
    for body, mutants in sorted(by_body.items(), key=lambda item: item[0].start):
        if body.start < done:
            raise SystemExit(f"{mutants[0].name} lies inside another mutated function; try another seed")
        new += text[done : body.start] + "{\n"
        wrap_mutant, wrap_rest = "", ""
        if mutants[0].returns_iterator:
            wrap_mutant, wrap_rest = "fsref_spec::switch::Either::Mutant", "fsref_spec::switch::Either::Original"
        for mutant in mutants:
            first = new.count("\n") + 1
            new += f"if fsref_spec::switch::is_on({mutant.number}) {{ {wrap_mutant}({mutant.applied_to(text, body)}) }}"
            new += f" else {{ {wrap_rest}({{\n"
            lines[mutant] = range(first, new.count("\n") + 1)
        new += text[body.start : body.stop] + "\n" + "}) }" * len(mutants) + "}"
        done = body.stop
    return new + text[done:]
