//! `golden`.

use std::path::PathBuf;

use clap::Args;
use fsref_conformance::golden::Truth;
use fsref_spec::Profile;

use crate::failure::{Failure, Result, Status};
use crate::output::{Out, shown};

/// Write the golden images, each with a manifest of what it holds
#[derive(Args)]
#[command(after_help = "Example:\n  fsref golden images/ --format xos-upstream")]
pub struct Golden {
    /// Where to write PROFILE/valid/ and PROFILE/invalid/
    dir: PathBuf,
    /// Only this profile
    #[arg(long, value_name = "PROFILE", value_parser = crate::image::profile())]
    format: Option<Profile>,
}

impl Golden {
    pub fn run(self, out: &mut Out) -> Result {
        crate::signals::tidy_up_on_signal()?;
        for profile in super::profiles(self.format) {
            let images = fsref_conformance::golden::Golden::all(profile).map_err(Failure::fault)?;
            let saved = images.iter().try_for_each(|image| image.save(&self.dir));
            saved.map_err(|why| Failure::fault(format!("{}: {why}", shown(&self.dir))))?;
            let valid =
                images.iter().filter(|image| matches!(image.truth, Truth::Valid(_))).count();
            out.line_now(format_args!(
                "{profile}: {valid} valid and {} invalid images",
                images.len() - valid
            ));
        }
        Ok(Status::Fine)
    }
}
