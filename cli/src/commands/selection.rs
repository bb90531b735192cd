//! The options that say what is taken of a host tree.

use clap::{Args, ValueEnum};
use fsref_impl::host::{self, Exclusion, Selection};

#[derive(Args)]
#[command(next_help_heading = "Choosing files")]
pub struct Choice {
    /// Leave out what matches; without a slash, a name at any depth. It can be repeated
    #[arg(long, value_name = "GLOB")]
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
    pub fn selection(&self) -> Selection {
        let mut selection = Selection::default();
        (selection.exclude, selection.preserve) = (self.exclude.clone(), self.preserve);
        selection.symlinks = match self.symlinks {
            Symlinks::Refuse => host::Symlinks::Refuse,
            Symlinks::Follow => host::Symlinks::Follow,
            Symlinks::Skip => host::Symlinks::Skip,
        };
        selection
    }
}
