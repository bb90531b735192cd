//! `formats`.

use clap::Args;
use fsref_spec::{FORMATS, Profile, Setting};

use crate::failure::{Result, Status};
use crate::output::Out;

/// List the profiles, or the options and attributes of one
#[derive(Args)]
#[command(after_help = "Example:\n  fsref formats kos")]
pub struct Formats {
    /// Describe this profile
    profile: Option<Profile>,
}

impl Formats {
    pub fn run(self, out: &mut Out) -> Result {
        let Some(profile) = self.profile else {
            out.table(
                FORMATS
                    .iter()
                    .flat_map(|format| format.profiles())
                    .map(|profile| (profile, title(profile))),
            );
            return Ok(Status::Fine);
        };
        let format = profile.format();
        out.line(title(profile));
        settings(out, "Options of mkfs (-o KEY=VALUE)", format.options);
        settings(out, "Attributes (set PATH KEY=VALUE)", format.attributes);
        if !format.slots.is_empty() {
            out.line(format_args!("\nSlots (--slot): {}", format.slots.join(", ")));
        }
        Ok(Status::Fine)
    }
}

fn title(profile: Profile) -> String {
    let reading = if profile.is_upstream() {
        "its author's tools write it"
    } else {
        "its document describes it"
    };
    format!("{}, as {reading}", profile.format().title)
}

fn settings(out: &mut Out, heading: &str, settings: &[Setting]) {
    if !settings.is_empty() {
        out.line(format_args!("\n{heading}:"));
        out.table(settings.iter().map(|setting| (format!("  {}", setting.key), setting.about)));
    }
}
