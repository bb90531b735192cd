//! The cases that hand a tree to a writer, and look at the image that it makes.

use std::fs;
use std::path::Path as HostPath;
use std::sync::Arc;

use fsref_impl::{FileDevice, Hint, Located};
use fsref_model::Model;
use fsref_spec::{Blueprint, Finding, Op, Path, Profile, Refusal};

use super::compare::{self, Files, difference_in_bytes};
use super::{Case, Complaint, Suite, Verdict};
use crate::generate::{longest_name, name_of_length, smallest};
use crate::process::Ending;
use crate::{Broke, Program};

/// What a writer may do with a tree.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Duty {
    Store,
    StoreOrRefuse,
    Refuse,
}

struct Order {
    feature: &'static str,
    topic: String,
    about: String,
    files: Files,
    /// The size of the volume, if not one that leaves much room.
    size: Option<u64>,
    duty: Duty,
}

fn order(
    feature: &'static str,
    topic: impl Into<String>,
    about: impl Into<String>,
    files: impl IntoIterator<Item = (String, Option<Vec<u8>>)>,
) -> Order {
    let mut all = Files::new();
    for (path, content) in
        files.into_iter().filter_map(|(path, content)| Some((path.parse::<Path>().ok()?, content)))
    {
        let parents = std::iter::successors(path.split(), |(parent, _)| parent.split())
            .map(|(parent, _)| (parent, None));
        all.extend(
            parents.filter(|(parent, _)| !parent.is_root()).chain([(path.clone(), content)]),
        );
    }
    Order {
        feature,
        topic: topic.into(),
        about: about.into(),
        files: all,
        size: None,
        duty: Duty::Store,
    }
}

/// A file of `len` bytes of numbered lines, 15 bytes each, that ends in a newline.
fn lines(path: impl Into<String>, len: u64) -> (String, Option<Vec<u8>>) {
    let path = path.into();
    let tag = path.bytes().fold(0u8, u8::wrapping_add);
    let mut text: Vec<u8> = (0u64..)
        .flat_map(|line| format!("{tag:02x}:{line:011}\n").into_bytes())
        .take(len as usize)
        .collect();
    text.last_mut().into_iter().for_each(|last| *last = b'\n');
    (path, Some(text))
}

fn text(path: &str, text: &str) -> (String, Option<Vec<u8>>) {
    (path.to_owned(), Some(text.into()))
}

fn orders(model: &Model) -> Vec<Order> {
    let longest = longest_name(model);
    let [full, over] = [longest, longest + 1].map(|len| name_of_length(len).to_string());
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
        order(
            "text",
            "program",
            "A short program.",
            [text("p.xsm", "START\nMOV R0, 7\nOUT R0\nHALT\n")],
        ),
        order(
            "text",
            "program-with-comma",
            "A program with a comma in a string.",
            [text("p.xsm", "MOV R0, \"a, b\"\nOUT R0\n")],
        ),
        order(
            "text",
            "binary",
            "A file with every byte value.",
            [("a.dat".to_owned(), Some((0..=255).collect()))],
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
        Order {
            duty: Duty::StoreOrRefuse,
            ..order(
                "names",
                "non-ascii",
                "Names that are not ASCII.",
                named(&["é.dat", "日本.dat"]),
            )
        },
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
        Order {
            size: Some(0),
            ..order(
                "capacity",
                "larger-than-volume",
                "A file that is larger than the volume.",
                [lines("a.dat", 3 << 20)],
            )
        },
    ];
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

/// A size that is large enough whichever ordinary block size the writer chooses.
fn least_size(profile: Profile) -> u64 {
    let options = profile
        .format()
        .options
        .iter()
        .flat_map(|option| option.examples.iter().map(|example| (option.key, example)));
    let blueprints = options.filter_map(|(key, example)| {
        smallest(&Blueprint::new(profile, 0).with(key, example).ok()?)
    });
    blueprints
        .map(|blueprint| blueprint.size)
        .filter(|&size| size < 256 << 20)
        .max()
        .unwrap_or(0)
        .next_multiple_of(512 << 10)
}

/// The refusal that storing `files` meets on a volume of `size`.
fn refusal(profile: Profile, files: &Files, size: u64) -> Result<Option<Refusal>, Broke> {
    let mut model = Model::new(&Blueprint::new(profile, size))?;
    for (path, content) in files {
        let name = path.split().map(|(_, name)| name);
        let stored = |bytes: &Vec<u8>| {
            profile
                .format()
                .conversion
                .map_or(Ok(bytes.clone()), |conversion| (conversion.store)(name.as_ref(), bytes))
        };
        let op = match content.as_ref().map(stored) {
            None => Op::Mkdir { path: path.clone() },
            Some(Ok(data)) => Op::Put { path: path.clone(), data: data.into() },
            Some(Err(_)) => return Ok(Some(Refusal::InvalidValue)),
        };
        if let Err(refusal) = model.apply(&op) {
            return Ok(Some(refusal));
        }
    }
    Ok(None)
}

pub(super) fn cases<'a>(suite: &'a Suite, program: &'a Program) -> Result<Vec<Case<'a>>, Broke> {
    program.ensure_placeholders(Some("{image}"), &["{dir}", "{image}", "{size}", "{sectors}"])?;
    let (profile, least) = (suite.profile, least_size(suite.profile));
    let fixed = profile.format().fixed_size;
    let mut cases = Vec::new();
    for mut order in
        orders(&Model::new(&Blueprint::new(profile, fixed.unwrap_or(least + (8 << 20))))?)
    {
        let bytes: u64 = order
            .files
            .values()
            .map(|content| content.as_ref().map_or(0, Vec::len) as u64 * 2 + (128 << 10))
            .sum();
        let size = match order.size {
            Some(0) if least < 3 << 20 => least.max(1 << 20),
            Some(size) if size < least.max(1) || fixed.is_some() => continue,
            Some(size) => size,
            None => (least + bytes + (1 << 20)).next_multiple_of(512 << 10),
        };
        let size = fixed.unwrap_or(size);
        order.duty = match refusal(profile, &order.files, size)? {
            // Such a name is only a warning, and a host may not have such a long one.
            Some(Refusal::InvalidName) => continue,
            Some(Refusal::NameTooLong)
                if order.files.keys().any(|path| path.as_bytes().len() > 256) =>
            {
                continue;
            }
            Some(_) => Duty::Refuse,
            None => order.duty,
        };
        let lacks = if !order.files.is_empty() && !program.mentions("{dir}") {
            Some("{dir}")
        } else {
            (order.size.is_some() && !program.mentions("{size}") && !program.mentions("{sectors}"))
                .then_some("{size} or {sectors}")
        };
        let (feature, topic) = (
            if order.duty == Duty::Refuse { "refusals" } else { order.feature },
            order.topic.clone(),
        );
        cases.push(Case {
            way: "writer",
            feature,
            topic,
            about: order.about.clone(),
            is_optional: false,
            run: Box::new(move |dir| match lacks {
                Some(placeholder) => {
                    Ok(Verdict::Skipped(format!("the command has no {placeholder}")))
                }
                None => run(suite, program, &order, size, dir),
            }),
        });
    }
    Ok(cases)
}

fn run(
    suite: &Suite,
    program: &Program,
    order: &Order,
    size: u64,
    dir: &HostPath,
) -> Result<Verdict, Broke> {
    let (source, image) = (dir.join("tree"), dir.join("image.img"));
    fs::create_dir(&source)?;
    for (path, content) in &order.files {
        let host = source.join(&String::from(path.clone())[1..]);
        content
            .as_ref()
            .map_or_else(|| fs::create_dir(&host), |content| fs::write(&host, content))?;
    }
    let (bytes, sectors) = (size.to_string(), (size / 512).to_string());
    let call = program.call(&[
        ("{dir}", source.as_ref()),
        ("{image}", image.as_ref()),
        ("{size}", bytes.as_ref()),
        ("{sectors}", sectors.as_ref()),
    ]);
    let repeat =
        format!("rm -f {} && {}", shell_words::quote(&image.to_string_lossy()), call.line());
    let run = call.run(suite.time_limit)?;
    fs::write(dir.join("stderr.txt"), &run.stderr)?;
    let (message, rule) = match (&run.ending, order.duty) {
        (Ending::Crashed(how), _) => (how.clone(), None),
        (Ending::Refused(status), Duty::Store) => {
            (format!("it refused a tree that fits, with status {status}{}", run.last_words()), None)
        }
        (Ending::Refused(_), _) => return Ok(Verdict::Passed),
        (Ending::Succeeded, duty) => {
            let (fault, rule) = match inspect(suite, &image, &order.files) {
                Ok(Ok(None)) => return Ok(Verdict::Passed),
                Ok(Ok(Some(difference))) => (format!("in its image {difference}"), None),
                Ok(Err(finding)) => (format!("its image breaks {finding}"), Some(finding.rule)),
                Err(why) => (format!("its image cannot be read: {why}"), None),
            };
            (
                if duty == Duty::Refuse {
                    format!("it did not refuse a tree that the format cannot hold, and {fault}")
                } else {
                    fault
                },
                rule,
            )
        }
    };
    Ok(Verdict::Failed(Complaint { message, rule, repeat }))
}

/// The worst finding that fails the image, or else how it differs from `files`.
fn inspect(
    suite: &Suite,
    image: &HostPath,
    files: &Files,
) -> Result<Result<Option<String>, Finding>, Broke> {
    let located = Located::find(Arc::new(FileDevice::open(image)?), &Hint::profile(suite.profile))?;
    if let Some(finding) =
        located.check()?.worst_finding().filter(|finding| finding.rule.severity >= suite.failing)
    {
        return Ok(Err(finding.clone()));
    }
    Ok(Ok(difference_in_bytes(
        files,
        &compare::converted(&compare::stored(&located)?, suite.profile),
    )))
}
