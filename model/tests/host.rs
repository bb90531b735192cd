//! The model's namespace answers to something we did not write: the host's own filesystem.
#![cfg(unix)]

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use fsref_model::Model;
use fsref_spec::{Blueprint, Data, Kind, Name, Op, Outcome, Path, Refusal, Reply, Stat, kos};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

struct Host(tempfile::TempDir);

impl Host {
    fn at(&self, path: &Path) -> PathBuf {
        self.0.path().join(&path.to_string()[1..])
    }

    fn writer(&self, path: &Path) -> io::Result<File> {
        OpenOptions::new().write(true).open(self.at(path))
    }

    fn run(&self, op: &Op) -> io::Result<Reply> {
        match op {
            Op::Create { path } => drop(File::create_new(self.at(path))?),
            Op::Mkdir { path } => fs::create_dir(self.at(path))?,
            Op::Put { path, data } => fs::write(self.at(path), &data.0)?,
            Op::Write { path, offset, data } => {
                self.writer(path)?.write_all_at(&data.0, *offset)?
            }
            Op::Append { path, data } => {
                OpenOptions::new().append(true).open(self.at(path))?.write_all(&data.0)?;
            }
            Op::Truncate { path, size } => self.writer(path)?.set_len(*size)?,
            Op::Rename { from, to } => fs::rename(self.at(from), self.at(to))?,
            Op::Unlink { path } => fs::remove_file(self.at(path))?,
            Op::Rmdir { path } => fs::remove_dir(self.at(path))?,
            Op::Read { path, offset, length } => {
                let all = fs::read(self.at(path))?.into_iter();
                let part: Vec<u8> = all.skip(*offset as usize).take(*length as usize).collect();
                return Ok(Reply::Data(part.into()));
            }
            Op::List { path } => {
                let name = |entry: fs::DirEntry| {
                    Name::from_bytes_lossy(entry.file_name().as_encoded_bytes())
                };
                let mut names: Vec<_> = fs::read_dir(self.at(path))?.flatten().map(name).collect();
                names.sort();
                return Ok(Reply::Names(names));
            }
            Op::Stat { path } => {
                let found = fs::metadata(self.at(path))?;
                let kind = if found.is_dir() { Kind::Dir } else { Kind::File };
                return Ok(Reply::Stat(Stat { kind, size: found.len(), attributes: [].into() }));
            }
            other => panic!("{other:?} is not generated"),
        }
        Ok(Reply::Done)
    }

    fn outcome(&self, op: &Op) -> Outcome {
        self.run(op).map_err(|error| match error.kind() {
            ErrorKind::NotFound => Refusal::NotFound,
            ErrorKind::NotADirectory => Refusal::NotADirectory,
            ErrorKind::IsADirectory => Refusal::IsADirectory,
            ErrorKind::AlreadyExists if matches!(op, Op::Rename { .. }) => Refusal::NotEmpty,
            ErrorKind::AlreadyExists => Refusal::AlreadyExists,
            ErrorKind::DirectoryNotEmpty => Refusal::NotEmpty,
            ErrorKind::InvalidInput => Refusal::IntoItself,
            // macOS says this of unlinking a directory.
            ErrorKind::PermissionDenied if matches!(op, Op::Unlink { .. }) => Refusal::IsADirectory,
            _ => panic!("the host failed {op:?}: {error}"),
        })
    }
}

/// Few names, so that paths meet often.
fn path() -> impl Strategy<Value = Path> {
    "(/[ab]){1,3}|/[abc]".prop_map(|text| Path::parse(text.as_bytes()).expect("a plain path"))
}

fn op() -> impl Strategy<Value = Op> {
    let data = prop::collection::vec(any::<u8>(), 0..700).prop_map(Data);
    (0..15, path(), path(), data, 0..1500u64, 0..1500u64).prop_map(
        |(choice, path, to, data, offset, length)| match choice {
            0 => Op::Create { path },
            1..=3 => Op::Mkdir { path },
            4 => Op::Put { path, data },
            5 => Op::Write { path, offset, data },
            6 => Op::Append { path, data },
            7 => Op::Truncate { path, size: offset },
            8 | 9 => Op::Rename { from: path, to },
            10 => Op::Unlink { path },
            11 => Op::Rmdir { path },
            12 => Op::Read { path, offset, length },
            13 => Op::List { path },
            _ => Op::Stat { path },
        },
    )
}

proptest! {
    #![proptest_config(Config {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn the_host_does_only_what_the_model_allows(ops in prop::collection::vec(op(), 1..80)) {
        let host = Host(tempfile::tempdir()?);
        let mut model = Model::new(&Blueprint::new(kos::DOCUMENT, 16 << 20))?;
        for op in &ops {
            let allowed = model.allowed(op);
            prop_assert!(allowed.reply().is_none() || allowed.refusals().count() == 0);
            if let Err(disagreement) = model.judge(op, &host.outcome(op)) {
                prop_assert!(false, "{op:?}: {disagreement}");
            }
        }
        for (path, _) in model.entries() {
            prop_assert!(host.at(&path).exists());
            prop_assert_eq!(model.content(&path), fs::read(host.at(&path)).ok());
        }
    }
}
