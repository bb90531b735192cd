//! The bytes that the drivers leave in an image. Our reader shares our writer's mistakes and never
//! looks at free space, so these tests read the image themselves, at offsets typed from the pages.

mod afs_blocks;
mod cuts;
mod image;
mod kos_index;
mod walk;
mod watched;

mod afs_edges;
mod damage;
mod deep_paths;
mod encryption;
mod flags;
mod full_host;
mod groups;
mod io_errors;
mod large_builds;
mod layout;
mod limits;
mod mounts;
mod placement;
mod properties;
mod readings;
mod repair;
mod repair_order;
mod salvage;
mod secrets;
mod syncs;
mod threads;
mod thrift;
mod times;
mod waivers;
mod wiping;
mod work;

use fsref_impl::Placement;
use fsref_spec::Path;
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn placement() -> impl Strategy<Value = Placement> {
    proptest::sample::select(vec![Placement::Compact, Placement::Scattered, Placement::Backward])
}

fn path(text: &str) -> Path {
    text.parse().expect("a path")
}

/// Bytes that do not compress. None is zero, so XOS keeps them all and a wipe changes each.
fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes.iter().map(|&byte| byte.max(1)).collect()
}
