//! A writer that mangles its tree first, or its image afterwards.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use fsref_conformance::Broke;
use fsref_impl::host::Build;
use fsref_impl::{Context, Device, FileDevice, Hint, Located, Wait};
use fsref_spec::{Blueprint, afs};

pub fn write(profile: &str, bug: &str, dir: &Path, image: &Path, size: &str) -> Result<(), Broke> {
    let tree = tempfile::tempdir()?;
    let mut names: Vec<_> = fs::read_dir(dir)?
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    names.sort();
    names.truncate(if bug == "loses-65th-file" { 64 } else { usize::MAX });
    for (index, name) in names.iter().enumerate() {
        let stored = match bug {
            "cuts-names" => format!("{}{index}", &name[..name.len().min(30)]),
            "question-marks" => name.replace(|letter: char| !letter.is_ascii(), "?"),
            _ => name.clone(),
        };
        fs::write(tree.path().join(stored), mangled(bug, fs::read_to_string(dir.join(name))?))?;
    }
    let mut blueprint = Blueprint::new(profile.parse()?, size.parse()?);
    if bug == "rbb-pointer-1" {
        blueprint = blueprint.with("rdb-copies", "2")?;
    }
    let mut build = Build::new(blueprint);
    build.sources = vec![tree.path().to_owned()];
    build.run(image, Context::fixed(0), &|_, _| ())?;
    spoil(bug, image)
}

fn mangled(bug: &str, text: String) -> String {
    match bug {
        "drops-last-line" => {
            text.split_inclusive('\n').filter(|line| line.ends_with('\n')).collect()
        }
        "repeats-last-instruction" => {
            format!("{text}{}\n", text.lines().last().unwrap_or_default())
        }
        "cuts-string-at-comma" => text.replace(", b\"", "\""),
        "spills-into-swap" => text.split_inclusive('\n').take(200 * 512).collect(),
        _ => text,
    }
}

fn spoil(bug: &str, image: &Path) -> Result<(), Broke> {
    let device = Arc::new(FileDevice::write_in_turn(image, Wait::default())?);
    let map = Located::find(device.clone(), &Hint::default())?.map()?.1;
    let all = |name| {
        map.regions.iter().filter(move |region| region.name == name).map(|region| region.offset)
    };
    let at = |name| all(name).next().ok_or("no such region");
    let read = |offset, len| {
        let mut bytes = vec![0; len];
        device.read_at(offset, &mut bytes).map(|()| bytes)
    };
    let edits = match bug {
        "cuts-names" => all("IndexNode").skip(1).map(|node| (node + 32 + 30, vec![b'x'])).collect(),
        "one-sector-short" if device.size() == 4100 * 512 => {
            return Ok(fs::File::options().write(true).open(image)?.set_len(4099 * 512)?);
        }
        "stray-bits" => vec![(map.grid.ok_or("no grid")?.origin - 1, vec![0x1F])],
        "spills-into-swap" => {
            vec![(all("BlockListEntry").next_back().ok_or("no file")?, b"448\0".into())]
        }
        "no-bitmap" => vec![(at("bitmap")?, vec![0; 64])],
        "count-too-high" => vec![(1024 + 12, ((device.size() / 4096) as u32).to_le_bytes().into())],
        "all-free" => vec![(1024 + 16, read(1024 + 12, 4)?)],
        "root-dhb-free" => vec![(at("GBB")?, vec![0xF0])],
        "rbb-pointer-1" => all("Rdb").map(|rdb| (rdb + 48, vec![1])).collect(),
        "last-group-without-gbb" => vec![(at("RBB")?, vec![0])],
        _ => Vec::new(),
    };
    for (offset, bytes) in edits {
        device.write_at(offset, &bytes)?;
        if let Some(block) = map.seals.iter().find(|block| block.contains(&offset)) {
            let mut bytes = read(block.start, (block.end - block.start) as usize)?;
            afs::seal(&mut bytes);
            device.write_at(block.start, &bytes)?;
        }
    }
    Ok(())
}
