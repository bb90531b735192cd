//! Values for attributes: each format's examples, and those at the limits that its page gives.

use fsref_spec::{Op, Path, Refusal, Setting, SettingKind, Timestamp, Value};

use super::choice::{Scene, largest};
use super::dice::Dice;

/// The generated callers, and the groups that they belong to.
const PRINCIPALS: [&str; 4] = ["user:1", "user:2", "group:10", "everyone"];

/// The first second that a format stores, or the first that it does not: the years 0 and 1970,
/// 32 bits of seconds with and without a sign, and 22 bits of years.
const TIME_EDGES: [i64; 5] = [-62_167_219_200, 0, 1 << 31, 1 << 32, 132_297_282_720_000];

/// An operation that sets the attribute `known` on `path`, usually to a valid value.
pub(super) fn set(scene: &Scene, dice: &mut Dice, path: &Path, known: &Setting) -> Op {
    let path = if known.is_of_root && !dice.one_in(8) { &Path::root() } else { path };
    let set = |value: Value| Op::Set { path: path.clone(), key: known.key.to_owned(), value };
    let made = match known.key {
        _ if dice.one_in(3) => None,
        "acl" => Some(access_list(dice).into()),
        "quota" => Some(quota(dice).into()),
        "header" if dice.one_in(2) => Some(long_header(dice).into()),
        "extra" if dice.one_in(2) => {
            let entry = |len| set(format!("9:{}", "ab".repeat(len)).into());
            let room = largest(scene.model, 1..1 << 16, Refusal::InvalidValue, entry);
            return entry(room + dice.below(2) as usize);
        }
        _ if known.kind == SettingKind::Time && scene.has_rulings => {
            let millis = dice.one_of(&TIME_EDGES) * 1000 - dice.one_of(&[0, 1, 1000]);
            Some(Timestamp::from_millis(millis).into())
        }
        _ if known.kind == SettingKind::Flag => Some(true.into()),
        _ => None,
    };
    let example = || {
        let text = Some(known.examples).filter(|all| !all.is_empty()).map(|all| dice.one_of(all));
        known.parse(text?).ok()
    };
    set(made.or_else(example).unwrap_or_else(|| "blue".into()))
}

/// Up to three entries, each with most of the rights.
fn access_list(dice: &mut Dice) -> String {
    let count = 1 + dice.below(3);
    let entry = |_| {
        let rights: String = "rwxda".chars().filter(|_| !dice.one_in(4)).collect();
        format!("{}:{rights}", dice.one_of(&PRINCIPALS))
    };
    (0..count).map(entry).collect::<Vec<_>>().join(",")
}

/// A quota with limits that a few operations reach.
fn quota(dice: &mut Dice) -> String {
    let principal = if dice.one_in(4) { dice.one_of(&PRINCIPALS) } else { "everyone" };
    let (files, soft, hard) = (dice.below(5), dice.below(4), dice.below(8));
    format!("{principal}:files={files}:soft={soft}:hard={hard}")
}

/// A value for `header` with about 256 words, which is its limit.
fn long_header(dice: &mut Dice) -> String {
    vec![dice.one_of(&["w", "w", "-1"]); dice.one_of(&[255, 256, 256, 257])].join(",")
}

/// The values that a `mkfs` option is tried with. A journal also gets sizes that operations fill.
pub(super) fn of_option(option: &Setting) -> Vec<&'static str> {
    let cramped: &[&str] = if option.key == "journal" { &["8K", "24K"] } else { &[] };
    [option.examples, cramped].concat()
}
