//! Scripts that run each operation on each kind of path, and `rename` on each pair of kinds.

use fsref_model::Model;
use fsref_spec::{Invalid, Kind, Op, Path};

use super::Named;
use crate::Script;
use crate::images::samples::Geometry;

const SETUP: &str = "put /f.dat lines:1:48; create /g.dat; mkdir /e; mkdir /d; mkdir /d/s; \
    put /d/s/a.dat lines:2:48; mkdir /k; create /k/a.dat";

/// The paths that the setup creates, three paths that do not exist, and the root.
const PATHS: &str = "/f.dat /g.dat /e /d /d/s /k /d/s/a.dat /n.dat /m/n.dat /f.dat/n.dat /";

/// Each operation, and its arguments after the path.
#[rustfmt::skip]
const OPERATIONS: [(&str, &str); 11] = [
    ("list", ""), ("stat", ""), ("read", "0 16"), ("create", ""), ("mkdir", ""), ("unlink", ""), ("rmdir", ""),
    ("put", "lines:3:32"), ("write", "64 lines:3:32"), ("append", "lines:3:32"), ("truncate", "16"),
];

pub(super) fn scripts(geometry: &Geometry) -> Result<Vec<Named>, Invalid> {
    let on_each = |name: &str, rest: &str| {
        String::from_iter(PATHS.split(' ').map(|path| format!("{name} {path} {rest};")))
    };
    let single = OPERATIONS.map(|(name, rest)| (name, on_each(name, rest)));
    let moves = PATHS.split(' ').map(|to| on_each("rename", to)).collect();
    let about = "Files, empty and full directories, the root, and paths to nothing.";
    let named = |(feature, lines): (&'static str, String)| {
        Ok(Named::new(feature, "every-kind", about, each_from_the_setup(geometry, &lines)?))
    };
    single.into_iter().chain([("rename", moves)]).map(named).collect()
}

/// A script in which every line starts from the setup. After a line that changes the tree, the
/// image is inspected and the setup is rebuilt.
fn each_from_the_setup(geometry: &Geometry, lines: &str) -> Result<Script, Invalid> {
    let blueprint = geometry.with_room(400);
    let mut fresh = Model::new(&blueprint)?;
    let mut setup = Script::from_template(&blueprint, SETUP, &[])?.ops;
    setup.retain(|op| fresh.apply(op).is_ok());
    let mut ops = setup.clone();
    for op in Script::from_template(&blueprint, lines, &[])?.ops {
        let mut model = fresh.clone();
        let is_change = model.apply(&op).is_ok() && !matches!(op.name(), "list" | "stat" | "read");
        ops.push(op);
        if is_change {
            ops.push(Op::Remount);
            ops.extend(
                model.entries().into_iter().rev().map(|(path, stat)| removal(path, stat.kind)),
            );
            ops.extend(setup.iter().cloned());
        }
    }
    Ok(Script { blueprint, ops })
}

pub(super) fn removal(path: Path, kind: Kind) -> Op {
    if kind == Kind::Dir { Op::Rmdir { path } } else { Op::Unlink { path } }
}
