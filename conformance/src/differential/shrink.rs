//! Cutting a failing list down to what makes it fail.

use fsref_spec::{Name, Op, Path};

/// Removes ever smaller chunks of `items` for as long as `still_fails` holds of the rest, trying
/// at most `attempts` times.
pub(crate) fn fewest<T: Clone>(
    mut items: Vec<T>,
    mut attempts: usize,
    mut still_fails: impl FnMut(&[T]) -> bool,
) -> Vec<T> {
    let mut chunk = items.len().div_ceil(2).max(1);
    loop {
        let (mut end, before) = (items.len(), items.len());
        while end > 0 && attempts > 0 {
            let start = end.saturating_sub(chunk);
            let rest = [&items[..start], &items[end..]].concat();
            attempts -= 1;
            if still_fails(&rest) {
                items = rest;
            }
            end = start;
        }
        if attempts == 0 || (chunk == 1 && items.len() == before) {
            return items;
        }
        chunk = chunk.div_ceil(2);
    }
}

/// `ops` without the `mkdir` at `index`, and with all that was in its directory one level up.
pub(crate) fn without_directory(ops: &[Op], index: usize) -> Option<Vec<Op>> {
    let Op::Mkdir { path: dir } = ops.get(index)? else { return None };
    let (parent, depth) = (dir.split()?.0, dir.names().count());
    let mut ops = [&ops[..index], &ops[index + 1..]].concat();
    for path in ops.iter_mut().flat_map(paths_mut).filter(|path| path.is_inside(dir)) {
        let below = path.names().skip(depth).map(Name::salvage);
        *path = below.fold(parent.clone(), |path, name| path.join(&name));
    }
    Some(ops)
}

fn paths_mut(op: &mut Op) -> Vec<&mut Path> {
    match op {
        Op::Create { path }
        | Op::Mkdir { path }
        | Op::Put { path, .. }
        | Op::Read { path, .. }
        | Op::Write { path, .. }
        | Op::Append { path, .. }
        | Op::Truncate { path, .. }
        | Op::Unlink { path }
        | Op::Rmdir { path }
        | Op::List { path }
        | Op::Stat { path }
        | Op::Set { path, .. } => vec![path],
        Op::Rename { from, to } => vec![from, to],
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn keeps_exactly_what_matters() {
        let fails = |items: &[u32]| items.contains(&3) && items.contains(&77);
        assert_eq!(super::fewest((0..100).collect(), 1000, fails), [3, 77]);
    }
}
