//! The options that select files from a host tree.

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Args, ValueEnum};
use fsref_impl::host::{self, Exclusion, Selection};

use crate::failure::Result;

#[derive(Args)]
#[command(next_help_heading = "Choosing files")]
pub struct Choice {
    /// Skip paths that match this pattern, as in .gitignore. A pattern without a slash matches a
    /// name at any depth. You can repeat this option
    #[arg(long, value_name = "GLOB", value_parser = pattern())]
    exclude: Vec<Exclusion>,
    /// How to handle symbolic links inside a source
    #[arg(long, value_name = "WHAT", default_value = "refuse")]
    symlinks: Symlinks,
    /// Keep the modification times and the executable and read-only modes of files and directories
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
