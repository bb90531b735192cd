//! Comparing two trees, path by path.

use std::collections::BTreeMap;

/// One difference between the tree that was found and the expected tree.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Difference<D> {
    Missing,
    /// Both trees have the path, but the entries differ. Holds the result of the caller's
    /// comparison.
    Changed(D),
    Extra,
}

/// The differences at the expected paths, in order, and then the extra paths. `compare` returns
/// `None` for two entries that agree.
pub(crate) fn differences<'a, K: Ord, E, F, D>(
    expected: &'a BTreeMap<K, E>,
    found: &'a BTreeMap<K, F>,
    mut compare: impl FnMut(&K, &E, &F) -> Option<D>,
) -> impl Iterator<Item = (&'a K, Difference<D>)> {
    let wrong = expected.iter().filter_map(move |(path, entry)| match found.get(path) {
        None => Some((path, Difference::Missing)),
        Some(other) => Some((path, Difference::Changed(compare(path, entry, other)?))),
    });
    let extra = found.keys().filter(|path| !expected.contains_key(path));
    wrong.chain(extra.map(|path| (path, Difference::Extra)))
}

#[cfg(test)]
mod tests {
    use pretty_assertions::assert_eq;

    use super::Difference::{Changed, Extra, Missing};

    #[test]
    fn each_kind_is_found_and_extra_paths_come_last() {
        let expected = [("b", 1), ("c", 2), ("d", 3)].into();
        let found = [("a", 0), ("c", 5), ("d", 3)].into();
        let all = super::differences(&expected, &found, |_, a, b| (a != b).then_some(*b));
        assert_eq!(Vec::from_iter(all), [(&"b", Missing), (&"c", Changed(5)), (&"a", Extra)]);
    }
}
