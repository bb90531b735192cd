//! `info`, `tree`, `ls` and `stat`.

use clap::Args;
use fsref_spec::{Attributes, Kind, Path, TreeEntry};
use serde::Serialize;
use serde_json::json;

use crate::failure::{Result, Status, report_problems, warn};
use crate::image::Image;
use crate::output::{Out, brief};
use crate::path_argument::PathArgument;

#[derive(Args)]
struct Json {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Describe a volume: its profile, offset, free space and header fields
#[derive(Args)]
#[command(after_help = "Example:\n  fsref info disk.img --partition 2")]
pub struct Info {
    #[command(flatten)]
    output: Json,
    #[command(flatten)]
    image: Image,
}

impl Info {
    pub fn run(self, out: &mut Out) -> Result {
        let (located, mut volume) = self.image.read()?;
        let (properties, usage) = (volume.properties()?, volume.usage());
        let mut rows = vec![
            ("format", located.profile().to_string().into()),
            ("offset", located.offset().into()),
        ];
        if let Ok(usage) = &usage {
            rows.extend([
                ("block-size", usage.block_size.into()),
                ("free-blocks", usage.free_blocks.into()),
            ]);
            rows.extend(usage.free_entries.map(|free| ("free-entries", free.into())));
        }
        rows.extend(properties.iter().map(|(key, value)| (key.as_str(), value.clone())));
        match self.output.json {
            true => out.json(
                &rows
                    .into_iter()
                    .map(|(key, value)| (key.to_owned(), value))
                    .collect::<Attributes>(),
            ),
            false => out.table(rows),
        }
        Ok(report_problems(usage.err().as_slice()))
    }
}

/// List every file and directory; with --json, hash each file too
#[derive(Args)]
#[command(after_help = "Example:\n  fsref tree disk.img --json > manifest.json")]
pub struct Tree {
    #[command(flatten)]
    output: Json,
    #[command(flatten)]
    image: Image,
}

impl Tree {
    pub fn run(self, out: &mut Out) -> Result {
        let (_, mut volume) = self.image.read()?;
        if self.output.json {
            let (tree, problems) = volume.tree()?;
            out.json(&tree);
            return Ok(report_problems(&problems));
        }
        let mut survey = volume.list_tree(&Path::root(), usize::MAX)?;
        survey.items.sort_by(|a, b| a.path.names().cmp(b.path.names()));
        survey.items.iter().for_each(|item| out.line(row(&item.path, &item.stat)));
        Ok(report_problems(&survey.problems))
    }
}

/// List one directory
#[derive(Args)]
#[command(after_help = "Example:\n  fsref ls disk.img /docs")]
pub struct Ls {
    /// Also show each entry's type, mode and modification time
    #[arg(long, short, conflicts_with = "json")]
    long: bool,
    #[command(flatten)]
    output: Json,
    #[command(flatten)]
    image: Image,
    /// The directory
    #[arg(default_value = "/", value_parser = PathArgument::parser(), help_heading = None)]
    path: PathArgument,
}

impl Ls {
    pub fn run(self, out: &mut Out) -> Result {
        let (_, mut volume) = self.image.read()?;
        let path = &self.path.resolve(&mut volume)?;
        let (entries, problems) = match volume.kind(path)? {
            Kind::File => (vec![(path.clone(), volume.stat(path)?)], Vec::new()),
            Kind::Dir => {
                let survey = volume.list_tree(path, 1)?;
                (
                    survey.items.into_iter().map(|item| (item.path, item.stat)).collect(),
                    survey.problems,
                )
            }
        };
        if self.output.json {
            let entries: Vec<_> =
                entries.into_iter().map(|(path, stat)| TreeEntry::new(path, stat, None)).collect();
            let mut listing = json!({ "path": path, "entries": entries });
            if let Some(bytes) = path.hex_unless_unicode() {
                listing["path_hex"] = bytes.into();
            }
            out.json(&listing);
        } else {
            for (path, stat) in &entries {
                let Some((_, name)) = path.split() else { continue };
                let lead = if self.long { mode_and_time(stat) } else { String::new() };
                out.line(format_args!("{lead}{}", row(&name, stat)));
            }
        }
        Ok(report_problems(&problems))
    }
}

/// Describe one file or directory
#[derive(Args)]
#[command(after_help = "Example:\n  fsref stat disk.img /loader.bin")]
pub struct Stat {
    #[command(flatten)]
    output: Json,
    #[command(flatten)]
    image: Image,
    /// The file or directory
    #[arg(value_parser = PathArgument::parser(), help_heading = None)]
    path: PathArgument,
}

impl Stat {
    pub fn run(self, out: &mut Out) -> Result {
        let (_, mut volume) = self.image.read()?;
        let path = &self.path.resolve(&mut volume)?;
        let entry = TreeEntry::new(path.clone(), volume.stat(path)?, None);
        let words = volume.profile().format().words.zip(entry.size);
        let words = words.map(|(words, size)| size / words.word_size);
        let (list, problem) =
            volume.block_list(path).map_or_else(|why| (None, Some(why)), |list| (list, None));
        let described = Described {
            words,
            entry_index: list.as_ref().map(|list| list.entry),
            basic_block: list.as_ref().and_then(|list| Some(list.basic_block?.0)),
            blocks: list.map(|list| list.blocks.iter().map(|block| block.0).collect()),
            entry,
        };
        if self.output.json {
            out.json(&described)
        } else {
            out.table(described.rows())
        }
        // The entry was printed, so a damaged block list is only a warning.
        problem.iter().for_each(warn);
        Ok(Status::Fine)
    }
}

/// An entry, with its location if the format stores words.
#[derive(Serialize)]
struct Described {
    #[serde(flatten)]
    entry: TreeEntry,
    #[serde(skip_serializing_if = "Option::is_none")]
    words: Option<u64>,
    #[serde(rename = "entry", skip_serializing_if = "Option::is_none")]
    entry_index: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    basic_block: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    blocks: Option<Vec<u64>>,
}

impl Described {
    fn rows(&self) -> Vec<(&str, String)> {
        let entry = &self.entry;
        let kind = if entry.kind == Kind::Dir { "dir" } else { "file" };
        let mut rows = vec![("path", entry.path.to_string()), ("kind", kind.to_owned())];
        let numbers = [
            ("size", entry.size),
            ("words", self.words),
            ("entry", self.entry_index),
            ("basic-block", self.basic_block),
        ];
        rows.extend(
            numbers.into_iter().filter_map(|(key, number)| Some((key, number?.to_string()))),
        );
        if let Some(blocks) = &self.blocks {
            let numbers = Vec::from_iter(blocks.iter().map(u64::to_string)).join(" ");
            rows.push(("blocks", if blocks.is_empty() { "none".to_owned() } else { numbers }));
        }
        rows.extend(entry.attributes.iter().map(|(key, value)| (key.as_str(), value.to_string())));
        rows
    }
}

/// Such as `-rwx  2020-09-13T12:26:40Z`, padded to one width.
fn mode_and_time(stat: &fsref_spec::Stat) -> String {
    let (is_dir, has) = (stat.kind == Kind::Dir, |key| stat.attributes.contains_key(key));
    let bits =
        [(is_dir, 'd'), (true, 'r'), (!has("read-only"), 'w'), (is_dir || has("executable"), 'x')];
    let mode = String::from_iter(bits.map(|(is_set, letter)| if is_set { letter } else { '-' }));
    let time = stat.attributes.get("modified").map_or("-".to_owned(), ToString::to_string);
    format!("{mode}  {time:24}")
}

pub fn row(name: &dyn std::fmt::Display, stat: &fsref_spec::Stat) -> String {
    match stat.kind {
        Kind::Dir => format!("{:>10}  {name}/{}", "-", brief(&stat.attributes)),
        Kind::File => format!("{:>10}  {name}{}", stat.size, brief(&stat.attributes)),
    }
}
