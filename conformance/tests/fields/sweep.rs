//! Runs a format's table over its samples, and sees that each covers the other.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::Location;

use fsref_impl::Role;
use fsref_spec::Field;

use crate::case::Case;
use crate::sample::{Sample, Site};
use crate::table::{Table, Verdict};
use crate::trial::Trial;
use crate::values;

/// How many complaints about one class of values are shown.
const SHOWN: usize = 4;

/// The name of a structure, and a role of it.
type Part = (&'static str, String);

#[derive(Default)]
struct Sweep {
    /// By the line of the table that they concern.
    complaints: BTreeMap<String, Vec<String>>,
    classes_met: BTreeSet<&'static Location<'static>>,
    /// The place of an entry in the table, with a field and a role that it was used for.
    entries_met: BTreeSet<(usize, &'static str, String)>,
    roles_met: BTreeSet<String>,
    /// For each field of each structure, whether any value was wrong or an entry calls it free.
    is_accounted_for: BTreeMap<(&'static str, &'static str), bool>,
    trials: usize,
}

/// All that is wrong with the checker or with the table.
pub fn run(table: &Table) -> Vec<String> {
    let mut sweep = Sweep::default();
    for profile in table.format.profiles() {
        let mut parts_met = BTreeSet::new();
        for sample in (table.samples)(profile) {
            for (part, sites) in parts(table, &sample) {
                if parts_met.insert(part.clone()) {
                    sweep.part(table, &part.1, &sites);
                }
            }
            sweep.flips(table, &sample);
        }
    }
    sweep.idle_entries(table);
    println!(
        "{}: {} fields, {} values",
        table.format.name,
        sweep.is_accounted_for.len(),
        sweep.trials
    );
    let lines = sweep.complaints.into_iter().map(|(place, all)| {
        let shown: Vec<_> = all.iter().step_by(all.len().div_ceil(SHOWN)).cloned().collect();
        format!("{} {place}: {} time(s)\n  {}", table.format.name, all.len(), shown.join("\n  "))
    });
    lines.collect()
}

fn parts<'a>(table: &Table, sample: &'a Sample) -> BTreeMap<Part, Vec<Site<'a>>> {
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    for site in sample.sites() {
        parts.entry((site.layout.name, (table.role)(&site))).or_default().push(site);
    }
    parts
}

impl Sweep {
    fn complain(&mut self, place: impl ToString, complaint: String) {
        self.complaints.entry(place.to_string()).or_default().push(complaint);
    }

    fn attempt(&mut self, place: impl ToString, sample: &Sample, trial: &Trial) {
        self.trials += 1;
        if let Some(complaint) = trial.complaint(sample) {
            self.complain(place, complaint);
        }
    }

    /// A few of like structures, from the first to the last, stand for all.
    fn part(&mut self, table: &Table, role: &str, sites: &[Site]) {
        self.roles_met.insert(role.to_owned());
        for index in BTreeSet::from([0, 1, 2, 3].map(|third| third * (sites.len() - 1) / 3)) {
            let site = sites[index];
            site.layout.fields.iter().for_each(|&field| self.field(table, site, role, field));
        }
    }

    fn field(&mut self, table: &Table, site: Site, role: &str, field: Field) {
        let (structure, owner) = (site.layout.name, site.owner.map(ToString::to_string));
        let name = format!("{structure}.{} ({role} {})", field.name, owner.unwrap_or_default());
        let Some(index) = table.entries.iter().position(|e| e.suits(structure, field.name, role))
        else {
            return self.complain("fields without an entry", name);
        };
        self.entries_met.insert((index, field.name, role.to_owned()));
        let (entry, unchanged) = (&table.entries[index], Case::unchanged(site, role, field));
        let mut is_accounted_for = entry.is_free();
        for bytes in values::all(&unchanged, entry) {
            let case = unchanged.holding(bytes);
            let show = |case: &Case| {
                field.show(&[&vec![0; field.offset as usize], &case.bytes[..]].concat())
            };
            let what = format!("{name} is {:.40}, not {:.40}", show(&case), show(&unchanged));
            let Some(class) = entry.classes.iter().find(|class| (class.holds)(&case)) else {
                self.complain("values without a class", what);
                continue;
            };
            self.classes_met.insert(class.line);
            is_accounted_for |= class.verdict != Verdict::Free;
            let (offset, verdict) = (field.at(site.at), class.verdict.clone());
            let trial = Trial { what, offset, bytes: case.bytes, reseals: true, verdict };
            self.attempt(class.line, site.sample, &trial);
        }
        *self.is_accounted_for.entry((structure, field.name)).or_default() |= is_accounted_for;
    }

    fn flips(&mut self, table: &Table, sample: &Sample) {
        let flips = (table.flips)(sample);
        flips.iter().for_each(|trial| self.attempt("flips", sample, trial));
        for region in sample.map.regions.iter().filter(|region| region.role == Role::Allocation) {
            let is_flipped = flips.iter().any(|trial| region.range().contains(&trial.offset));
            if region.layout.is_none() && !is_flipped {
                self.complain("allocation maps without a flip", region.name.to_owned());
            }
        }
    }

    fn idle_entries(&mut self, table: &Table) {
        let mut idle = Vec::new();
        for (index, entry) in table.entries.iter().enumerate() {
            let met = || self.entries_met.iter().filter(move |met| met.0 == index);
            let fields = entry.fields.iter().filter(|name| !met().any(|met| met.1 == **name));
            let roles = entry.roles.iter().filter(|role| !met().any(|met| met.2 == **role));
            idle.extend(fields.chain(roles).map(|name| format!("{:?}: {name}", entry.structures)));
            let lines = entry.classes.iter().map(|class| class.line);
            idle.extend(
                lines.filter(|line| !self.classes_met.contains(line)).map(ToString::to_string),
            );
        }
        let roles = table.roles.split(", ").filter(|role| !self.roles_met.contains(*role));
        idle.extend(roles.map(|role| format!("the role {role:?}")));
        for what in idle {
            self.complain(what, "no sample exercises it".to_owned());
        }
        for ((structure, field), is_accounted_for) in self.is_accounted_for.clone() {
            if !is_accounted_for {
                let complaint = "no value is wrong, and no entry calls it free".to_owned();
                self.complain(format!("{structure}.{field}"), complaint);
            }
        }
    }
}
