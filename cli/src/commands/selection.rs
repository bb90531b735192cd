//! The options that say what is taken of a host tree.

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Args, ValueEnum};
use fsref_impl::host::{self, Exclusion, Selection};

use crate::failure::Result;

#[derive(Args)]
#[command(next_help_heading = "Choosing files")]
pub struct Choice {
    /// Leave out what matches, as in .gitignore; without a slash, a name at any depth. It can be repeated
    #[arg(long, value_name = "GLOB", value_parser = pattern())]
    exclude: Vec<Exclusion>,
    /// What becomes of a symbolic link inside a tree
    #[arg(long, value_name = "WHAT", default_value = "refuse")]
    symlinks: Symlinks,
    /// Keep times, executable and read-only, of directories too
    #[arg(long)]
    preserve: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Symlinks {
    Refuse,
    Follow,
    Skip,
}

impl Choice {
    pub fn selection(&self) -> Result<Selection> {
        let mut selection = Selection::default();
        selection.set_exclude(self.exclude.clone())?;
        selection.preserve = self.preserve;
        selection.symlinks = match self.symlinks {
            Symlinks::Refuse => host::Symlinks::Refuse,
            Symlinks::Follow => host::Symlinks::Follow,
            Symlinks::Skip => host::Symlinks::Skip,
        };
        Ok(selection)
    }
}

fn pattern() -> impl TypedValueParser<Value = Exclusion> {
    OsStringValueParser::new().try_map(|text| Exclusion::parse(text.as_encoded_bytes()))
}
