//! Whatever AFS can store, it can remove or truncate, however small its journal.

use std::sync::Arc;

use fsref_impl::{Context, Located, MemoryDevice, Volume};
use fsref_spec::{Block, Blueprint, Path, Refusal, afs};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

type Operation<'a> = dyn Fn(&mut Volume) -> fsref_impl::Result<()> + 'a;

/// Each group has 2 MiB, and the journal holds the bitmaps of 14.
fn volume() -> Result<(Located, Volume)> {
    with_journal("8K")
}

fn with_journal(size: &str) -> Result<(Located, Volume)> {
    let blueprint = Blueprint::new(afs::DOCUMENT, 64 << 20).with("block-size", "512")?;
    let device = Arc::new(MemoryDevice::new(blueprint.size));
    let located = Located::format(device, &blueprint.with("journal", size)?, Context::fixed(0))?;
    Ok((located.clone(), located.open_writable(Context::fixed(0))?))
}

#[test]
fn a_file_in_many_groups_is_removed_cut_or_replaced() -> Result {
    let (large, small): (Path, Path) = ("/large".parse()?, "/small".parse()?);
    let ways: [&Operation; 4] = [
        &|volume| volume.unlink(&large),
        &|volume| volume.truncate(&large, 1000),
        &|volume| volume.put(&large, b"new"),
        &|volume| volume.rename(&small, &large),
    ];
    for give_up in ways {
        let (located, mut volume) = volume()?;
        [&large, &small].into_iter().try_for_each(|path| volume.create(path))?;
        let free = volume.usage()?.free_blocks;
        (0..20).try_for_each(|_| volume.append(&large, &vec![0; 2 << 20]))?;
        give_up(&mut volume)?;
        assert!(volume.usage()?.free_blocks >= free - 3);
        assert_eq!(located.check()?.findings, []);
    }
    Ok(())
}

#[test]
fn a_file_below_many_quotas_is_removed() -> Result {
    let (located, mut volume) = volume()?;
    let dirs: Vec<Path> =
        (1..=20).map(|depth| "/d".repeat(depth).parse()).collect::<std::result::Result<_, _>>()?;
    dirs.iter().try_for_each(|dir| volume.mkdir(dir))?;
    let file = "/d".repeat(21).parse()?;
    volume.put(&file, b"content")?;
    dirs.iter().try_for_each(|dir| volume.set(dir, &[("quota", "everyone:files=99".into())]))?;
    volume.truncate(&file, 0)?;
    volume.unlink(&file)?;
    assert_eq!(located.check()?.findings, []);
    Ok(())
}

#[test]
fn what_only_takes_space_is_refused_whole() -> Result {
    let (located, mut volume) = volume()?;
    let error = volume.put(&"/a".parse()?, &vec![0; 40 << 20]).unwrap_err();
    assert_eq!(error.refusal(), Some(Refusal::NoSpace));
    assert!(error.to_string().contains("-o journal="), "{error}");
    assert_eq!((volume.list(&Path::root())?, located.check()?.findings), (vec![], vec![]));
    Ok(())
}

/// Creates a file below so many quotas, no two of which lie side by side.
fn create_below_quotas(depth: usize, journal: u64) -> Result {
    let (_, mut volume) = with_journal(&journal.to_string())?;
    volume.mkdir_all(&"/d".repeat(depth).parse()?)?;
    for (depth, block) in (1..=depth).zip((1000..).step_by(2)) {
        volume.allocate_from(Block(block));
        volume.set(&"/d".repeat(depth).parse()?, &[("quota", "everyone:files=99".into())])?;
    }
    volume.allocate_from(Block(2000));
    Ok(volume.create(&"/d".repeat(depth + 1).parse()?)?)
}

#[test]
fn a_refusal_names_the_smallest_journal_that_will_do() -> Result {
    // Each block that changes is a record of 16 + 512 bytes: the QCBs, an MDB, a DHB and the GBB.
    // So 32 fill whole blocks, and there is the journal's header besides.
    for (depth, blocks) in [(20, 25), (29, 34)] {
        let error = create_below_quotas(depth, (blocks - 1) * 512).unwrap_err().to_string();
        assert!(error.contains(&format!("-o journal={} or", blocks * 512)), "{error}");
        create_below_quotas(depth, blocks * 512)?;
    }
    Ok(())
}
