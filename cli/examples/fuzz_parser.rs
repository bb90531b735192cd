//! Gives damaged images to a parser, which may refuse them but must not panic.

use fsref::spec::Structure;
use fsref::spec::kos::{Header, IndexNode};
use fsref::{Broke, Device, Mutator};

/// Your own parser takes the place of this one, which counts directories.
fn parse(image: &[u8]) -> Option<usize> {
    let header = Header::decode(image).ok()?;
    let table = image.get(512..)?.get(..(header.index_count as usize).checked_mul(64)?)?;
    let nodes = table.chunks(64).filter_map(|bytes| IndexNode::decode(bytes).ok());
    Some(nodes.filter(IndexNode::is_directory).count())
}

#[cfg_attr(test, test)]
fn main() -> Result<(), Broke> {
    const SEED: u64 = 0;
    const RUNS: u64 = 1000;
    let mutator = Mutator::new("kos".parse()?)?;
    let mut refused = 0;
    for number in 0..RUNS {
        let image = mutator.mutant(SEED, number).image();
        let bytes = image.bytes(0, image.size() as usize);
        match std::panic::catch_unwind(|| parse(&bytes)) {
            Ok(parsed) => refused += u64::from(parsed.is_none()),
            Err(_) => {
                image.save("crash.img")?;
                return Err(format!("the parser panics on mutant {number}: crash.img").into());
            }
        }
    }
    assert!(refused < RUNS, "a parser that refuses every image was not tested");
    println!("the parser refused {refused} of {RUNS} images");
    Ok(())
}
