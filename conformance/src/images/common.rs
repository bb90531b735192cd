//! The valid images that are derived from a format's model, options and attributes.

use fsref_impl::Placement;
use fsref_model::Model;
use fsref_spec::{Blueprint, Profile, SettingKind};

use super::attributes;
use super::formats::test_data;
use super::recipe::{Front, Recipe, takes, valid};
use crate::Broke;
use crate::generate::{longest_name, name_of_length, smallest};
use crate::tree::PASSPHRASE;

/// Builds the common recipes for a profile, at its smallest block size.
struct Kitchen {
    model: Model,
    /// The number of content bytes in one block.
    unit: u64,
    has_directories: bool,
}

pub(super) fn recipes(profile: Profile) -> Result<Vec<Recipe>, Broke> {
    let options = test_data(profile).smallest_blocks;
    let model = Model::new(
        &crate::Script::parse(format!("mkfs {profile} 4M {options}").as_bytes())?.blueprint,
    )?;
    let has_directories = profile.format().has_directories;
    let kitchen = Kitchen { unit: model.edges().file_sizes[0], model, has_directories };
    let groups = [
        kitchen.basics(),
        kitchen.sizes(),
        kitchen.names(),
        kitchen.directories(),
        kitchen.attributes(),
        kitchen.shapes(),
    ];
    let mut recipes: Vec<Recipe> =
        groups.into_iter().flatten().map(|recipe| recipe.with(options)).collect();
    recipes.extend(kitchen.geometries());
    recipes.extend(
        attributes::together(&kitchen.model).into_iter().map(|recipe| recipe.with(options)),
    );
    Ok(recipes)
}

fn many(count: u64, line: impl Fn(u64) -> String) -> String {
    (0..count).map(line).collect::<Vec<_>>().join(";")
}

impl Kitchen {
    /// A few files of several sizes, some in a directory.
    fn sample(&self) -> String {
        let (unit, dir) = (self.unit, if self.has_directories { "/d" } else { "" });
        let mkdir = if self.has_directories { "mkdir /d;" } else { "" };
        format!(
            "{mkdir}put /a.dat lines:1:48; put {dir}/b.dat lines:2:{}; put {dir}/c.dat lines:3:{}",
            3 * unit + 32,
            self.model.max_file_size(&name_of_length(5)).min(5 * unit)
        )
    }

    fn basics(&self) -> Vec<Recipe> {
        vec![
            valid("basics", "empty", "A volume with no files.", ""),
            valid("basics", "one-file", "One small file in the root.", "put /a.dat lines:1:32"),
            valid(
                "basics",
                "few-files",
                "A few files, of less than a block and of several.",
                self.sample(),
            ),
        ]
    }

    fn sizes(&self) -> Vec<Recipe> {
        let edges = self
            .model
            .edges()
            .file_sizes
            .into_iter()
            .chain([2 * self.unit])
            .filter(|&edge| edge < 1 << 22);
        let mut sizes: Vec<u64> =
            [0, 1].into_iter().chain(edges.flat_map(|edge| [edge - 1, edge, edge + 1])).collect();
        sizes.sort_unstable();
        sizes.dedup();
        let scripts = sizes
            .into_iter()
            .map(|size| (size, format!("put /a.dat lines:1:{size}")))
            .filter(|(_, script)| self.takes(script));
        scripts
            .map(|(size, script)| {
                valid(
                    "sizes",
                    format!("size-{size}"),
                    format!("One file into which {size} bytes were put."),
                    script,
                )
            })
            .collect()
    }

    fn names(&self) -> Vec<Recipe> {
        let longest = longest_name(&self.model);
        let files = |names: &[&str]| {
            many(names.len() as u64, |index| {
                format!("put '/{}' lines:{index}:32", names[index as usize])
            })
        };
        let [full, nearly] = [longest, longest - 1].map(|len| name_of_length(len).to_string());
        let twin = format!("{}X.dat", &full[..longest - 5]);
        let cases: [(&str, &str, &[&str]); 7] = [
            ("name-short", "Names of one to four bytes.", &["a", "bc", "def", "ghij"]),
            (
                "name-longest",
                "A name as long as can be, and one a byte shorter.",
                &[&full, &nearly],
            ),
            (
                "name-long-twins",
                "Two of the longest names, which differ only near the end.",
                &[&full, &twin],
            ),
            (
                "name-prefix",
                "A name that begins another, which comes first.",
                &["a.dat.dat", "a.dat"],
            ),
            ("name-case", "Names that differ only in case.", &["a.dat", "A.dat"]),
            (
                "name-punctuation",
                "Names with spaces and dots.",
                &["a b.dat", ".a..dat", "-$&(.dat"],
            ),
            ("name-non-ascii", "Names that are not ASCII.", &["é.dat", "日本.dat", "😀.dat"]),
        ];
        let recipes = cases.map(|(topic, about, names)| valid("names", topic, about, files(names)));
        recipes.into_iter().filter(|recipe| self.takes(&recipe.script)).collect()
    }

    fn directories(&self) -> Vec<Recipe> {
        let deep = |depth| {
            many(depth, |level| format!("mkdir {}", "/d".repeat(level as usize + 1)))
                + &format!(";put {}/a.dat lines:1:32", "/d".repeat(depth as usize))
        };
        let mut recipes = vec![
            valid(
                "directories",
                "empty-directory",
                "One directory with nothing in it.",
                "mkdir /d",
            ),
            valid(
                "directories",
                "same-name-twice",
                "One name in two directories.",
                "mkdir /d; mkdir /e; put /d/a lines:1:16; put /e/a lines:2:32",
            ),
            valid("directories", "deep-3", "A file below three directories.", deep(3)),
            valid("directories", "deep-40", "A file below forty directories.", deep(40)),
        ];
        let counts =
            self.model.edges().entry_counts.into_iter().flat_map(|edge| [edge - 1, edge, edge + 1]);
        let counts: std::collections::BTreeSet<u64> =
            counts.chain([40]).filter(|&count| count < 200).collect();
        let wide = |count| many(count, |index| format!("put /{index}.dat lines:{index}:16"));
        recipes.extend(counts.into_iter().map(|count| {
            valid(
                "directories",
                format!("wide-{count}"),
                format!("{count} files in the root."),
                wide(count),
            )
        }));
        recipes.retain(|recipe| self.takes(&recipe.script));
        recipes
    }

    fn attributes(&self) -> Vec<Recipe> {
        let recipe = |known: &fsref_spec::Setting| {
            let targets = [
                ("put /a.dat lines:1:9000", "/a.dat"),
                ("create /a.dat", "/a.dat"),
                ("mkdir /d; put /d/a.dat lines:1:32", "/d"),
                ("", "/"),
            ];
            let set = |(make, path)| {
                format!(
                    "become 'passphrase={PASSPHRASE}'; put /0.dat lines:0:16; {make}; set {path} {}={}",
                    known.key, known.examples[0]
                )
            };
            let script = targets.into_iter().map(set).find(|script| self.takes(script))?;
            let about = format!("The attribute `{}` is set. {}", known.key, known.about);
            Some(Recipe {
                is_optional: known.is_extension,
                ..valid("attributes", format!("attribute-{}", known.key), about, script)
            })
        };
        self.model.profile().format().attributes.iter().filter_map(recipe).collect()
    }

    /// Shapes that our own writer does not make unless it is told to, or only after removals.
    fn shapes(&self) -> Vec<Recipe> {
        let (sample, unit) = (self.sample(), self.unit);
        let files = many(9, |index| format!("put /{index}.dat lines:{index}:48"));
        let turns = many(8, |turn| {
            format!("append /{}.dat lines:{turn}:{unit}", ["a", "b"][turn as usize % 2])
        });
        vec![
            valid(
                "shapes",
                "removed-first",
                "The first entry of the root was removed.",
                format!("{files}; unlink /0.dat"),
            ),
            valid(
                "shapes",
                "removed-between",
                "Entries between others were removed.",
                format!("{files}; unlink /2.dat; unlink /3.dat; unlink /6.dat"),
            ),
            valid(
                "shapes",
                "reused-entry",
                "The newest file has the place of a removed one.",
                format!("{files}; unlink /1.dat; put /new.dat lines:20:{}", 2 * unit),
            ),
            valid(
                "shapes",
                "shrunk",
                "A file was cut short, and its old bytes lie behind its end.",
                format!("put /a.dat lines:1:{}; truncate /a.dat 48", 3 * unit),
            ),
            valid(
                "fragments",
                "fragments-interleaved",
                "Two files grew in turn, a block at a time.",
                format!("create /a.dat; create /b.dat; {turns}"),
            ),
            valid(
                "fragments",
                "fragments-scattered",
                "No two blocks of a file are neighbours.",
                &sample,
            )
            .placed(Placement::Scattered),
            valid(
                "fragments",
                "fragments-backward",
                "The blocks of each file lie from high to low.",
                &sample,
            )
            .placed(Placement::Backward),
            Recipe {
                has_garbage: true,
                ..valid("garbage", "garbage", "Slack and free space hold random bytes.", &sample)
                    .at_least(64 << 10)
            },
            Recipe {
                fills_volume: true,
                ..valid(
                    "shapes",
                    "full",
                    "No file can grow any further.",
                    "create /a.dat; create /b.dat",
                )
                .at_least(32 << 10)
            },
            Recipe {
                front: Front::Mbr,
                ..valid(
                    "partitions",
                    "in-partition",
                    "The volume is in an MBR partition at sector 63.",
                    &sample,
                )
                .optional()
            },
        ]
    }

    /// One image for the default geometry, and one for each example of each option.
    fn geometries(&self) -> Vec<Recipe> {
        let profile = self.model.profile();
        let mut recipes = Vec::new();
        for option in
            profile.format().options.iter().filter(|option| option.kind != SettingKind::MarkedPath)
        {
            let examples = option
                .examples
                .iter()
                .enumerate()
                .filter(|&(index, example)| !option.examples[..index].contains(example));
            for (_, example) in examples.filter(|(_, example)| **example != "false") {
                if Blueprint::new(profile, 0)
                    .with(option.key, example)
                    .ok()
                    .as_ref()
                    .and_then(smallest)
                    .is_some()
                {
                    let topic = format!("{}-{}", option.key, example.replace(',', "-"));
                    let about =
                        format!("A few files on a volume made with `-o {}={example}`.", option.key);
                    let recipe = valid("geometries", topic, about, self.sample())
                        .with(&format!("{}={example}", option.key));
                    recipes.push(Recipe { is_optional: option.is_extension, ..recipe });
                }
            }
        }
        recipes.extend(self.large_numbers());
        let labels = [
            ("label", "The volume has a label.", "label=GOLDEN"),
            ("label-non-ascii", "The label is not ASCII.", "label=Grüße"),
        ];
        let labels = labels.into_iter().filter(|_| profile.format().has_label);
        recipes.extend(labels.map(|(topic, about, option)| {
            valid("geometries", topic, about, self.sample()).with(option)
        }));
        recipes
    }

    /// For each numeric option, an image with a value that needs over 8 bits, or else over 7.
    fn large_numbers(&self) -> impl Iterator<Item = Recipe> {
        let profile = self.model.profile();
        let options = profile.format().options.iter();
        options.filter(|option| option.kind == SettingKind::Number).filter_map(move |option| {
            let is_possible = |value: &&str| {
                let blueprint = Blueprint::new(profile, 0).with(option.key, value);
                blueprint.is_ok_and(|blueprint| smallest(&blueprint).is_some())
            };
            let setting =
                format!("{}={}", option.key, ["304", "130"].into_iter().find(is_possible)?);
            let about = format!("A few files on a volume made with `-o {setting}`.");
            let recipe = valid("geometries", setting.replace('=', "-"), about, self.sample());
            Some(recipe.with(&setting).unless_set(test_data(profile).smallest_blocks))
        })
    }

    /// True if the model accepts every operation of `script`.
    fn takes(&self, script: &str) -> bool {
        takes(&self.model, script)
    }
}
