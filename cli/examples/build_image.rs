//! A `build.rs` that packs the folder `assets` into an image. Your crate then gets the image with
//! `include_bytes!(concat!(env!("OUT_DIR"), "/assets.img"))`.

use std::path::PathBuf;

use fsref::{Blueprint, Broke, Build, Context};

fn main() -> Result<(), Broke> {
    println!("cargo::rerun-if-changed=assets");
    let out_dir = PathBuf::from(std::env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);

    let mut build = Build::new(Blueprint::new("kos".parse()?, 1 << 20));
    build.sources.push("assets".into());
    // The image of an earlier build is replaced.
    build.force = true;
    // A fixed context gives the same bytes each time.
    build.run(&out_dir.join("assets.img"), Context::fixed(0), &|_, _| ())?;
    Ok(())
}
