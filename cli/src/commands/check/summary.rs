//! One row for each of many images, as a table or as CSV.

use std::cmp::Reverse;
use std::path::Path;

use fsref_spec::Severity;

use super::Checked;
use crate::failure::Result;
use crate::output::{Out, shown};

const SEVERITIES: [Severity; 3] = [Severity::Error, Severity::Warning, Severity::Note];

pub(super) struct Row<'a> {
    image: &'a Path,
    result: &'a Result<Checked>,
}

pub(super) struct Summary<'a> {
    pub rows: Vec<Row<'a>>,
    pub has_repairs: bool,
}

impl<'a> Row<'a> {
    pub fn new(image: &'a Path, result: &'a Result<Checked>) -> Self {
        Self { image, result }
    }

    /// The cells after the image's name.
    fn cells(&self, has_repairs: bool) -> Vec<String> {
        let Checked { report, repairs, .. } = match self.result {
            Ok(checked) => checked,
            Err(failure) => {
                let name = format!("{}: ", shown(self.image));
                let why = failure.message.strip_prefix(&name).unwrap_or(&failure.message);
                let mut cells = vec![String::new(), "unchecked".to_owned()];
                cells.resize(
                    cells.len() + SEVERITIES.len() + usize::from(has_repairs),
                    String::new(),
                );
                cells.push(format!("cannot check it: {why}"));
                return cells;
            }
        };
        let worst = report.worst().filter(|&worst| worst > Severity::Note);
        let verdict = worst.map_or("clean".to_owned(), |worst| worst.to_string());
        let count = |severity| {
            report.findings.iter().filter(|found| found.rule.severity == severity).count()
        };
        let mut cells = vec![report.format.to_string(), verdict];
        cells.extend(SEVERITIES.map(|severity| count(severity).to_string()));
        cells.extend(repairs.iter().map(|changes| changes.len().to_string()));
        let mut rules = Vec::from_iter(report.findings.iter().map(|found| found.rule));
        rules.sort_by_key(|rule| (Reverse(rule.severity), rule.id));
        rules.dedup();
        cells.push(Vec::from_iter(rules.iter().map(|rule| rule.id)).join(" "));
        cells
    }
}

impl Summary<'_> {
    /// The heading, and then each row.
    fn lines(&self, name: fn(&Path) -> String) -> Vec<Vec<String>> {
        let mut heading = vec!["image", "format", "verdict", "errors", "warnings", "notes"];
        heading.extend(self.has_repairs.then_some("repairs"));
        heading.push("findings");
        let rows = self
            .rows
            .iter()
            .map(|row| [vec![name(row.image)], row.cells(self.has_repairs)].concat());
        [heading.into_iter().map(String::from).collect()].into_iter().chain(rows).collect()
    }

    pub fn write(&self, out: &mut Out) {
        let lines = self.lines(shown);
        let width = |column: usize| lines.iter().map(|cells| cells[column].chars().count()).max();
        let widths = Vec::from_iter((0..lines[0].len()).filter_map(width));
        for cells in &lines {
            let padded = cells.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  "));
            out.line(padded.collect::<String>().trim_end());
        }
    }

    pub fn write_csv(&self, out: &mut Out) -> Result<()> {
        out.stream(|sink| {
            let mut writer = csv::Writer::from_writer(sink);
            let written =
                self.lines(as_text).iter().try_for_each(|cells| writer.write_record(cells));
            let written = written.map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => std::io::Error::other(format!("{other:?}")),
            });
            written.and_then(|()| writer.flush()).map_err(fsref_impl::Error::Stream)
        })
    }
}

/// A spreadsheet takes `007` for a number, `MAR1` for a date and `=A1` for a formula, even in quotes.
/// With `./` in front, each stays text and still names its file.
fn as_text(image: &Path) -> String {
    let name = shown(image);
    let is_plainly_a_path = image.has_root()
        || name.starts_with("./")
        || name.starts_with("../")
        || (name.starts_with(char::is_alphabetic) && name.contains(['.', '/']));
    if is_plainly_a_path { name } else { format!("./{name}") }
}
