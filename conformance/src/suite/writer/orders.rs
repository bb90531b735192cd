//! The trees that a writer is asked to store, whatever its geometry.

use fsref_model::Model;

use crate::generate::{longest_name, name_of_length};
use crate::images::samples::{self, Sample, WIDE_LETTERS};
use crate::images::test_data;
use crate::script::count_up;
use crate::tree::{Content, Files, tree};

/// The writer's obligation to store or to refuse a tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Duty {
    Store,
    /// A refusal is downgraded to a note, for this reason.
    StoreOrBeNoted(&'static str),
    StoreOrRefuse,
    /// The writer may refuse the tree only if it also refuses one of the tree's unusual characters
    /// in a short name.
    StoreIfItTakesTheCharacters,
    Refuse,
}

/// A request to a writer: a tree, a volume size and the required result.
#[derive(Clone)]
pub(super) struct Order {
    pub sample: Sample,
    /// The size of the volume. `None` chooses a size with plenty of free space.
    pub size: Option<u64>,
    pub duty: Duty,
    pub extra: Extra,
}

/// The part of an order besides its tree.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) enum Extra {
    #[default]
    Nothing,
    /// The name of an attribute, and the file that must get it.
    Mark(&'static str, &'static str),
    /// A program for each slot.
    Slots,
    /// The files' times are checked.
    Times,
}

impl From<Sample> for Order {
    fn from(sample: Sample) -> Self {
        Self { sample, size: None, duty: Duty::Store, extra: Extra::Nothing }
    }
}

pub(super) fn order(
    feature: &'static str,
    topic: impl AsRef<str>,
    about: impl AsRef<str>,
    files: impl IntoIterator<Item = (String, Option<Content>)>,
) -> Order {
    let files: Files = tree(files);
    Sample::new(feature, topic.as_ref(), about.as_ref(), files).into()
}

/// A file of `len` bytes of numbered lines, 15 bytes each, that ends in a newline.
pub(super) fn lines(path: impl Into<String>, len: u64) -> (String, Option<Content>) {
    let path = path.into();
    let tag = path.bytes().fold(0u8, u8::wrapping_add);
    let (mut text, mut line) = (Vec::new(), format!("{tag:02x}:00000000000\n").into_bytes());
    while (text.len() as u64) < len {
        text.extend_from_slice(&line);
        count_up(&mut line[3..14], b'9');
    }
    text.truncate(len as usize);
    text.last_mut().into_iter().for_each(|last| *last = b'\n');
    (path, Some(Content::from(&text)))
}

fn text(path: &str, text: &str) -> (String, Option<Content>) {
    (path.to_owned(), Some(text.into()))
}

pub(super) fn orders(model: &Model) -> Vec<Order> {
    let longest = longest_name(model);
    let [full, over] = [longest, longest + 1].map(|len| name_of_length(len).to_string());
    let header = test_data(model.profile()).program_header;
    let program = |code: &str| text("p.xsm", &format!("{header}{code}"));
    let named = |names: &[&str]| names.iter().map(|name| lines(*name, 30)).collect::<Vec<_>>();
    let numbered = |count: u64| (0..count).map(|index| lines(format!("{index}.dat"), 15));
    let mut all = vec![
        order("basics", "empty", "An empty tree.", []),
        order("basics", "one-file", "One small file.", [lines("a.dat", 30)]),
        order(
            "text",
            "no-final-newline",
            "A file whose last line has no newline.",
            [text("a.dat", "one\ntwo")],
        ),
        order(
            "text",
            "long-line",
            "A file with a long line and an empty one.",
            [text("a.dat", "a line that is longer than two words hold\n\nend\n")],
        ),
        order("text", "program", "A short program.", [program("START\nMOV R0, 7\nOUT R0\nHALT\n")]),
        order(
            "text",
            "program-with-comma",
            "A program with a comma in a string.",
            [program("MOV R0, \"a, b\"\nOUT R0\n")],
        ),
        order(
            "text",
            "binary",
            "A file with every byte value.",
            [("a.dat".to_owned(), Some(Content::from(&Vec::from_iter(0..=255))))],
        ),
        order(
            "names",
            "short",
            "Names of one to four bytes.",
            named(&["a", "bc", "def", "ghij", "later"]),
        ),
        order("names", "longest", "A name as long as can be.", named(&[&full])),
        order("names", "prefix", "A name that begins another.", named(&["a.dat.dat", "a.dat"])),
        order("names", "space", "A name with a space.", named(&["a b.dat"])),
        order("names", "non-ascii", "Names that are not ASCII.", named(&["é.dat", "日本.dat"])),
        order("names", "too-long", "A name one byte too long.", named(&[&over])),
        order(
            "names",
            "too-long-twins",
            "Two names that differ only past the limit.",
            named(&[&format!("{full}1.dat"), &format!("{full}2.dat")]),
        ),
        order(
            "directories",
            "empty-directory",
            "One directory with nothing in it.",
            [("d".to_owned(), None)],
        ),
        order(
            "directories",
            "nested",
            "Files at three levels.",
            named(&["a.dat", "d/a.dat", "d/e/b.dat"]),
        ),
        order(
            "directories",
            "deep-20",
            "A file below twenty directories.",
            named(&[&format!("{}a.dat", "d/".repeat(20))]),
        ),
        order(
            "capacity",
            "two-large-files",
            "Two files of 251 and 191 times 512 lines.",
            [lines("a.dat", 251 * 7680), lines("b.dat", 191 * 7680)],
        ),
        order(
            "names",
            "too-long-non-ascii",
            "A name that is too long only in its stored form.",
            named(&[&format!("{}é.dat", &full[..longest - 5])]),
        ),
        order(
            "names",
            "too-long-directory",
            "A directory whose name is one byte too long.",
            named(&[&format!("{over}/a.dat")]),
        ),
    ];
    all.extend(WIDE_LETTERS.map(|letter| {
        let (topic, name) =
            (format!("too-long-of-{}-bytes", letter.len()), samples::longest(model, letter));
        let about = format!("A name of `{letter}`s that has one too many.");
        order("names", topic, about, named(&[&format!("{letter}{name}")]))
    }));
    let sizes = [512, 1024, 4096, 7680, 8192]
        .into_iter()
        .chain(model.edges().file_sizes)
        .filter(|&edge| edge < 3 << 20);
    let sizes: std::collections::BTreeSet<u64> =
        sizes.flat_map(|edge| [edge - 1, edge, edge + 1]).chain([0, 1]).collect();
    all.extend(sizes.into_iter().map(|size| {
        order(
            "sizes",
            format!("size-{size}"),
            format!("One file of {size} bytes."),
            [lines("a.dat", size)],
        )
    }));
    all.extend([5, 16, 17, 64, 65, 300].map(|count| {
        order(
            "directories",
            format!("wide-{count}"),
            format!("{count} files in the root."),
            numbered(count),
        )
    }));
    all.push(Order {
        extra: Extra::Times,
        ..order(
            "metadata",
            "times",
            "Files keep the times of their last change.",
            named(&["a.dat", "b.dat", "c.dat"]),
        )
    });
    all.extend([4099, 4100, 4101, 40_000, 614_400].map(|sectors| Order {
        size: Some(sectors * 512),
        ..order(
            "volumes",
            format!("sectors-{sectors}"),
            format!("An empty tree in {sectors} sectors."),
            [],
        )
    }));
    all
}
