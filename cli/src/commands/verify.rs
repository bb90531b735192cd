//! `verify`.

use clap::Args;
use fsref_conformance::power::Exhaustive;
use fsref_conformance::{Coverage, Failure};
use fsref_spec::Profile;

use crate::failure::{Result, Status};
use crate::output::{Out, counter, progress};

/// Compare fsref's own implementation with its in-memory model, on generated operations
#[derive(Args)]
#[command(
    after_help = "Examples:\n  fsref verify --format kos --cases 2000 --seed 7\n  fsref verify --exhaustive 2 --power-cuts"
)]
pub struct Verify {
    /// Test only this profile
    #[arg(long, value_name = "PROFILE", value_parser = crate::image::profile())]
    format: Option<Profile>,
    /// The number of random cases for each profile
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u64).range(1..))]
    cases: u64,
    /// The random seed. The same seed gives the same cases
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = fsref_spec::text::parse_number)]
    seed: u64,
    /// Instead of random cases, run every sequence of up to N operations on a few file names
    #[arg(long, value_name = "N", conflicts_with_all = ["cases", "seed"], value_parser = clap::value_parser!(u8).range(1..))]
    exhaustive: Option<u8>,
    /// Also count the operations, refusals, attributes and structures that the cases reached
    #[arg(long)]
    coverage: bool,
    /// Also simulate a power cut and an I/O error at each step of each operation
    #[arg(long)]
    power_cuts: bool,
}

/// A short summary of the run and its coverage, or the failure.
type Verdict = std::result::Result<(String, Coverage), Box<Failure>>;

impl Verify {
    pub fn run(self, out: &mut Out) -> Result {
        let mut failed = false;
        for profile in super::profiles(self.format) {
            let (verdict, with) = match self.exhaustive {
                Some(depth) => (self.all_sequences(profile, depth), format!("at depth {depth}")),
                None => (self.random_cases(profile), format!("with seed {}", self.seed)),
            };
            failed |= verdict.is_err();
            match verdict {
                Ok((summary, coverage)) => {
                    out.line_now(format_args!("{profile}: {summary}"));
                    let seen = coverage.seen.iter().filter(|_| self.coverage);
                    out.table(seen.map(|(what, count)| (format!("  {what}"), count)));
                }
                Err(failure) => out.line_now(format_args!("{profile}: FAILED {with}: {failure}")),
            }
        }
        Ok(Status::fault_if(failed))
    }

    fn random_cases(&self, profile: Profile) -> Verdict {
        let mut verify = fsref_conformance::Verify::new(profile, self.cases);
        verify.seed = self.seed;
        let bar = progress(profile, self.cases);
        let tick = || bar.inc(1);
        let coverage = if self.power_cuts {
            fsref_conformance::power::test_power_cuts(verify, &tick)
        } else {
            verify.reference(&tick)
        }?;
        Ok((format!("{} cases agree, in {} operations", self.cases, coverage.operations), coverage))
    }

    fn all_sequences(&self, profile: Profile, depth: u8) -> Verdict {
        let mut test = Exhaustive::new(profile, depth.into());
        test.power_cuts = self.power_cuts;
        let bar = counter(profile, "sequences");
        let census = test.run(&|| bar.inc(1))?;
        let summary = format!("{} sequences agree, in {} states", census.sequences, census.states);
        Ok((summary, census.coverage))
    }
}
