"""Plants many of cargo-mutants' mutants in one copy of the project, so that one build serves all."""
import json
import subprocess
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from sites import joins_a_let, parse, site_of
from switches import Mutant, places, with_switches

PACKAGES = ["-p", "fsref-spec", "-p", "fsref-model", "-p", "fsref-impl"]
# `cargo check` does not see the first two, so they would only stop the build of the whole sample.
ALLOWED_LINTS = b'unconditional_panic = "allow"\narithmetic_overflow = "allow"\nunused = "allow"\n'


def place_in(text: bytes, span: dict[str, dict[str, int]]) -> range:
    """The bytes of a span, which cargo-mutants gives in lines and characters."""
    lines = text.split(b"\n")

    def offset(line: int, column: int) -> int:
        in_line = lines[line - 1].decode()[: column - 1].encode()
        return sum(len(before) + 1 for before in lines[: line - 1]) + len(in_line)

    return range(offset(**span["start"]), offset(**span["end"]))


class Copy:
    """A scratch copy of the project, without mutants at first."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.originals: dict[str, bytes] = {}

    def original(self, file: str) -> bytes:
        if file not in self.originals:
            self.originals[file] = (self.root / file).read_bytes()
        return self.originals[file]

    def write(self, file: str, text: bytes) -> None:
        self.original(file)
        if (self.root / file).read_bytes() != text:
            (self.root / file).write_bytes(text)

    def list_mutants(self) -> list[Mutant]:
        listed = subprocess.check_output(["cargo", "mutants", "--list", "--json", *PACKAGES], cwd=self.root)
        mutants, parsed = [], cache(parse)
        for number, found in enumerate(sorted(json.loads(listed), key=lambda mutant: mutant["name"])):
            text = self.original(found["file"])
            replaced = place_in(text, found["span"])
            if not joins_a_let(parsed(text), replaced):
                site, replacement = site_of(parsed(text), found["genre"], replaced), found["replacement"].encode()
                mutants.append(Mutant(number, found["name"], found["file"], replaced, replacement, site))
        return mutants

    def add_switch(self) -> None:
        (self.root / "spec/src/switch.rs").write_text(Path(__file__).with_name("switch.rs").read_text())
        text = self.original("spec/src/lib.rs") + b"\npub mod switch;\nextern crate self as fsref_spec;\n"
        self.originals["spec/src/lib.rs"] = text
        lints = b"[workspace.lints.rust]\n"
        self.originals["Cargo.toml"] = self.original("Cargo.toml").replace(lints, lints + ALLOWED_LINTS)

    def plant_alone(self, mutant: Mutant) -> None:
        self.plant([])
        text = self.original(mutant.file)
        self.write(mutant.file, mutant.applied_to(text, range(len(text))))

    def plant(self, mutants: list[Mutant]) -> None:
        """Plants just these, each behind its switch."""
        by_file = defaultdict(list)
        for mutant in mutants:
            by_file[mutant.file].append(mutant)
        for file, text in self.originals.items():
            self.write(file, with_switches(text, by_file[file]))

    def compile_errors(self) -> list[tuple[str, int]]:
        """The file and byte of each."""
        command = ["cargo", "check", "--keep-going", "--message-format=json", *PACKAGES]
        check = subprocess.run(command, cwd=self.root, capture_output=True, text=True, check=False)
        messages = [json.loads(line).get("message", {}) for line in check.stdout.splitlines()]
        spans = [span for message in messages if message.get("level") == "error" for span in message["spans"]]
        if check.returncode != 0 and not spans:
            raise SystemExit(check.stderr)
        return [outside_macros(span) for span in spans if span["is_primary"]]

    def sort_out(self, mutants: list[Mutant]) -> list[Mutant]:
        """Drops those that do not compile behind a switch, and takes the site from those whose switch does not."""
        left = list(mutants)
        # The compiler reports errors of one phase and one crate at a time.
        while True:
            self.plant([mutant for mutant in left if mutant.site])
            errors = self.compile_errors()
            if not errors:
                return left
            broken = {number for error in errors for number in self.mutants_at(*error)}
            left = [mutant for mutant in left if mutant.number not in broken]
            if not broken:
                unsure = {self.nearest_site(*error) for error in errors}
                sites = {(mutant.file, mutant.site) for mutant in left if mutant.number in unsure}
                left = [replace(one, site=None) if (one.file, one.site) in sites else one for one in left]

    def those_that_compile(self, mutants: list[Mutant]) -> list[Mutant]:
        return [mutant for mutant in self.sort_out(mutants) if mutant.site or self.compiles_alone(mutant)]

    def compiles_alone(self, mutant: Mutant) -> bool:
        self.plant_alone(mutant)
        return not self.compile_errors()

    def mutants_at(self, file: str, byte: int) -> list[int]:
        return [number for number, place in places(b"mutant", (self.root / file).read_bytes()).items() if byte in place]

    def nearest_site(self, file: str, byte: int) -> int:
        sites = places(b"site", (self.root / file).read_bytes())
        if not sites:
            raise SystemExit(f"{file} does not compile at byte {byte}, and holds no mutant")

        def distance_and_length(number: int) -> tuple[int, int]:
            return max(sites[number].start - byte, byte - sites[number].stop, 0), len(sites[number])

        return min(sites, key=distance_and_length)


def outside_macros(span: dict[str, Any]) -> tuple[str, int]:
    while span["expansion"]:
        span = span["expansion"]["span"]
    return span["file_name"], span["byte_start"]
