//! Running the suite from a Rust test.

use fsref_spec::Profile;

use super::{Interface, Status, Suite};
use crate::Broke;
use crate::subjects::adapter::{Driver, RustDriver};

/// Runs the whole suite on the driver `D`, as `fsref conform --format PROFILE --adapter` does on a
/// program. [`Suite::for_driver`] lets you change the settings first.
///
/// # Panics
///
/// Panics with the report if the driver fails.
#[track_caller]
pub fn assert_conforms<D: Driver>(profile: &str) {
    match Suite::for_driver::<D>(profile) {
        Ok(suite) => suite.assert_passes(),
        Err(why) => panic!("{why}"),
    }
}

impl Suite {
    /// The suite for the driver `D`. Its failures are kept in a new temporary directory.
    pub fn for_driver<D: Driver>(profile: &str) -> Result<Self, Broke> {
        let profile: Profile = profile.parse()?;
        let out = tempfile::Builder::new().prefix("fsref-failures-").tempdir()?.keep();
        Ok(Self {
            interfaces: vec![Interface::Driver(RustDriver::of::<D>())],
            ..Self::new(profile, out)
        })
    }

    /// Runs the cases, and prints the report.
    ///
    /// # Panics
    ///
    /// Panics with the report if a case fails or none passes.
    #[track_caller]
    pub fn assert_passes(&self) {
        let report = match self.run(&|_, _| ()) {
            Ok(report) => report,
            Err(why) => panic!("{why}"),
        };
        assert!(report.passed(), "the driver fails\n\n{report}");
        let has_evidence = report.cases.iter().any(|case| case.status == Status::Passed);
        assert!(has_evidence, "no case passed, so nothing was tested\n\n{report}");
        println!("{report}");
    }
}
