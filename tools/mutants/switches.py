"""Rewrites a file so that each of its mutants lies behind a switch of `switch.rs`."""
import re
from collections import defaultdict
from dataclasses import dataclass

from sites import Kind, Site

SWITCH = b"fsref_spec::switch::"


@dataclass(frozen=True)
class Mutant:
    number: int
    name: str
    file: str
    replaced: range
    replacement: bytes
    # None takes a build of its own.
    site: Site | None

    def applied_to(self, text: bytes, part: range) -> bytes:
        return text[part.start : self.replaced.start] + self.replacement + text[self.replaced.stop : part.stop]


def with_switches(text: bytes, mutants: list[Mutant]) -> bytes:
    by_site: dict[Site, list[Mutant]] = defaultdict(list)
    for mutant in mutants:
        assert mutant.site
        by_site[mutant.site].append(mutant)
    # The next site is last, and an outer one comes before those inside it.
    waiting = sorted(by_site, key=lambda site: (site.place.start, -site.place.stop, site.kind.value), reverse=True)

    def rewritten(start: int, stop: int) -> bytes:
        new = b""
        while waiting and waiting[-1].place.start < stop:
            site = waiting.pop()
            new += text[start : site.place.start] + marked(b"site", by_site[site][0], switched(site))
            start = site.place.stop
        return new + text[start:stop]

    def switched(site: Site) -> bytes:
        if site.kind is not Kind.COMPARISON:
            return choice(site, rewritten(site.place.start, site.place.stop), by_site[site], text)
        operator = by_site[site][0].replaced
        left, right = rewritten(site.place.start, operator.start), rewritten(operator.stop, site.place.stop)
        result = b"*left %s *right" % text[operator.start : operator.stop]
        for mutant in by_site[site]:
            other = marked(b"mutant", mutant, b"*left %s *right" % mutant.replacement)
            result = SWITCH + b"compared(%d, %s, %s)" % (mutant.number, result, other)
        return b"(match (&(%s), &(%s)) { (left, right) => %s })" % (left, right, result)

    return rewritten(0, len(text))


def choice(site: Site, original: bytes, mutants: list[Mutant], text: bytes) -> bytes:
    new = original
    for mutant in mutants:
        is_off = b"!" + SWITCH + b"is_on(%d)" % mutant.number
        other = marked(b"mutant", mutant, mutant.applied_to(text, site.place))
        # The original comes first, so that the compiler blames a wrong type on the mutant.
        match site.kind:
            case Kind.PATTERN:
                new = b"%s if %s" % (new, is_off)
            case Kind.EXPRESSION:
                new = b"(if %s { %s } else { %s })" % (is_off, new, other)
            case Kind.ITERATOR_BODY:
                new, other = SWITCH + b"Either::Original(%s)" % new, SWITCH + b"Either::Mutant(%s)" % other
                new = b"{ if %s { %s } else { %s } }" % (is_off, new, other)
            case _:
                new = b"{ if %s { %s } else { %s } }" % (is_off, new, other)
    return new


def marked(what: bytes, mutant: Mutant, code: bytes) -> bytes:
    return b" /*%s %d*/%s/*end of %s %d*/" % (what, mutant.number, code, what, mutant.number)


def places(what: bytes, new: bytes) -> dict[int, range]:
    """Where each `b"mutant"` or `b"site"` has come to lie, by the number of its first mutant."""
    starts = {int(mark[1]): mark.start() for mark in re.finditer(rb"/\*%s (\d+)\*/" % what, new)}
    ends = re.finditer(rb"/\*end of %s (\d+)\*/" % what, new)
    return {int(mark[1]): range(starts[int(mark[1])], mark.end()) for mark in ends}
