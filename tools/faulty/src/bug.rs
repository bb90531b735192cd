//! How bugs are declared, listed and switched on.

use std::io::Write;
use std::sync::OnceLock;

use crate::error::Result;
use crate::profile::Profile;
use crate::{afs, exos, kos, shared_bugs, wlfs, xos};

/// The kind of program.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Reader,
    Lister,
    Writer,
    Checker,
    Adapter,
}

impl Way {
    pub const ALL: [Way; 5] = [Way::Reader, Way::Lister, Way::Writer, Way::Checker, Way::Adapter];

    pub fn name(self) -> &'static str {
        match self {
            Way::Reader => "reader",
            Way::Lister => "lister",
            Way::Writer => "writer",
            Way::Checker => "checker",
            Way::Adapter => "adapter",
        }
    }
}

/// One mistake of one program.
pub struct Bug {
    pub way: Way,
    pub profile: Profile,
    pub identifier: &'static str,
    pub sentence: &'static str,
}

/// Declares a table of bugs: a static for each, to be asked where the mistake is made, and `ALL`.
macro_rules! bugs {
    ($($way:ident $profile:ident $name:ident $sentence:literal)*) => {
        $(
            #[doc = $sentence]
            pub static $name: $crate::bug::Bug = $crate::bug::Bug {
                way: $crate::bug::Way::$way,
                profile: $crate::profile::Profile::$profile,
                identifier: stringify!($name),
                sentence: $sentence,
            };
        )*
        pub static ALL: &[&$crate::bug::Bug] = &[$(&$name),*];
    };
}

static ACTIVE: OnceLock<&'static Bug> = OnceLock::new();

impl Bug {
    /// Whether this is the bug that the command line asks for.
    pub fn on(&self) -> bool {
        ACTIVE.get().is_some_and(|active| std::ptr::eq(*active, self))
    }

    /// Gives `wrong` if the bug is on, and otherwise `right`.
    pub fn swap<T>(&self, right: T, wrong: T) -> T {
        if self.on() { wrong } else { right }
    }

    /// If the bug is on, passes `value` through a variable of only so many bits.
    pub fn narrow(&self, value: u64, bits: u32) -> u64 {
        self.swap(value, value & ((1 << bits) - 1))
    }

    /// If the bug is on, holds `value` to a fixed buffer or table of `most` elements.
    pub fn cap<T: Ord>(&self, value: T, most: T) -> T {
        if self.on() { value.min(most) } else { value }
    }

    fn name(&self) -> String {
        self.identifier.to_lowercase().replace('_', "-")
    }
}

fn bugs_of(way: Way, profile: Profile) -> impl Iterator<Item = &'static Bug> {
    let tables = [
        shared_bugs::ALL,
        afs::bugs::ALL,
        exos::bugs::ALL,
        kos::bugs::ALL,
        wlfs::bugs::ALL,
        xos::bugs::ALL,
    ];
    tables
        .into_iter()
        .flatten()
        .copied()
        .filter(move |bug| (bug.way, bug.profile) == (way, profile))
}

/// Switches a bug on, or gives `None` if the program has none of that name.
pub fn switch_on(way: Way, profile: Profile, name: &str) -> Option<()> {
    if name == "none" {
        return Some(());
    }
    ACTIVE.set(bugs_of(way, profile).find(|bug| bug.name() == name)?).ok()
}

/// Prints a line for every sound program and every bug.
pub fn list() -> Result<()> {
    let mut out = std::io::stdout().lock();
    for way in Way::ALL {
        for profile in Profile::ALL {
            let program = format!("{}\t{}", way.name(), profile.name());
            writeln!(out, "{program}\tnone\tGets nothing wrong.")?;
            for bug in bugs_of(way, profile) {
                writeln!(out, "{program}\t{}\t{}", bug.name(), bug.sentence)?;
            }
        }
    }
    Ok(())
}
