//! `verify`.

use clap::Args;
use fsref_spec::Profile;

use crate::failure::{Result, Status};
use crate::output::{Out, progress};

/// Hold our own implementation against the model, on generated operations
#[derive(Args)]
#[command(after_help = "Example:\n  fsref verify --format kos --cases 2000 --seed 7")]
pub struct Verify {
    /// Only this profile
    #[arg(long, value_name = "PROFILE", value_parser = crate::image::profile())]
    format: Option<Profile>,
    /// The cases for each profile
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u64).range(1..))]
    cases: u64,
    /// The same seed gives the same cases
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Also count the operations, refusals, attributes and structures that the cases reached
    #[arg(long)]
    coverage: bool,
    /// Instead cut the power, and fail the device, at each step of each operation
    #[arg(long)]
    power_cuts: bool,
}

impl Verify {
    pub fn run(self, out: &mut Out) -> Result {
        let mut failed = false;
        for profile in super::profiles(self.format) {
            let mut verify = fsref_conformance::Verify::new(profile, self.cases);
            verify.seed = self.seed;
            let bar = progress(profile, self.cases);
            let tick = || bar.inc(1);
            let result = if self.power_cuts {
                fsref_conformance::faults::survive(verify, &tick)
            } else {
                verify.reference(&tick)
            };
            drop(bar);
            failed |= result.is_err();
            match result {
                Ok(coverage) => {
                    out.line_now(format_args!(
                        "{profile}: {} cases agree, in {} operations",
                        self.cases, coverage.operations
                    ));
                    out.table(
                        coverage
                            .seen
                            .iter()
                            .filter(|_| self.coverage)
                            .map(|(what, count)| (format!("  {what}"), count)),
                    );
                }
                Err(failure) => out
                    .line_now(format_args!("{profile}: FAILED with seed {}: {failure}", self.seed)),
            }
        }
        Ok(Status::fault_if(failed))
    }
}
