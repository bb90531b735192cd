//! A format's structures as packed C structs.

use alloc::string::{String, ToString};
use core::fmt::{self, Display};

use crate::{Field, Layout, Profile, Shape};

/// The start of the name of a structure that stands in for another in the `-upstream` profile.
const UPSTREAM: &str = "Upstream";

/// A header for C99 or C++11 that declares the structures of a profile, and asserts the offset of
/// every field. `Display` gives its text.
#[derive(Clone, Copy, Debug)]
pub struct CHeader(pub Profile);

impl CHeader {
    /// The structures of the profile, each under the name that both profiles know it by.
    fn layouts(self) -> impl Iterator<Item = (&'static str, &'static Layout)> {
        let all = self.0.format().layouts;
        all.iter().filter(|layout| !layout.name.starts_with(UPSTREAM)).map(move |&plain| {
            let stand_in = all.iter().find(|other| {
                self.0.is_upstream() && other.name.strip_prefix(UPSTREAM) == Some(plain.name)
            });
            (plain.name, stand_in.copied().unwrap_or(plain))
        })
    }
}

impl Display for CHeader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (profile, title) = (self.0, self.0.format().title);
        let prefix = profile.to_string().replace('-', "_");
        let guard = format!("FSREF_{}_H", prefix.to_uppercase());
        writeln!(f, "/* {title}, from `fsref header --format {profile}`.")?;
        writeln!(f, "   Integers are little-endian, and a structure may lie at any address. */")?;
        writeln!(f, "#ifndef {guard}\n#define {guard}\n{PREAMBLE}\n#pragma pack(push, 1)")?;
        for (name, layout) in self.layouts() {
            declare(f, &format!("{prefix}_{}", snake_case(name)), layout)?;
        }
        writeln!(f, "\n#pragma pack(pop)\n\n#endif")
    }
}

const PREAMBLE: &str = "
#include <stddef.h>
#include <stdint.h>

#ifndef FSREF_ASSERT
#if defined(__cplusplus)
#define FSREF_ASSERT(holds) static_assert(holds, #holds)
#elif defined(__STDC_VERSION__) && __STDC_VERSION__ >= 201112L
#define FSREF_ASSERT(holds) _Static_assert(holds, #holds)
#else
#define FSREF_ASSERT(holds) extern char fsref_assertion[(holds) ? 1 : -1]
#endif
#endif
";

fn declare(f: &mut fmt::Formatter<'_>, name: &str, layout: &Layout) -> fmt::Result {
    writeln!(f, "\n/* {} */\nstruct {name} {{", layout.about())?;
    let width = layout.fields.iter().map(|field| member(field).len()).max().unwrap_or(0);
    for field in layout.fields {
        writeln!(f, "    {:width$} /* {} */", member(field), field.about())?;
    }
    writeln!(f, "}};")?;
    for field in layout.fields {
        for (flag, bit) in field.flags() {
            let constant = format!("{name}_{}_{flag}", field.name).to_uppercase();
            writeln!(f, "#define {constant} {bit:#x}u")?;
        }
    }
    for Field { name: field, offset, .. } in layout.fields {
        writeln!(f, "FSREF_ASSERT(offsetof(struct {name}, {field}) == {offset});")?;
    }
    writeln!(f, "FSREF_ASSERT(sizeof(struct {name}) == {});", layout.size)
}

fn member(&Field { name, size, shape, .. }: &Field) -> String {
    match shape {
        Shape::Number | Shape::Pointer | Shape::Flags => format!("uint{}_t {name};", size * 8),
        Shape::Text | Shape::Decimal => format!("char {name}[{size}];"),
        Shape::Bytes | Shape::Reserved => format!("uint8_t {name}[{size}];"),
    }
}

fn snake_case(name: &str) -> String {
    let words = name.char_indices().flat_map(|(index, letter)| {
        let gap = (index > 0 && letter.is_ascii_uppercase()).then_some('_');
        gap.into_iter().chain([letter.to_ascii_lowercase()])
    });
    words.collect()
}
