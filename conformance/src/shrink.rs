//! Cutting a failing list down to what makes it fail.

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

#[cfg(test)]
mod tests {
    #[test]
    fn keeps_exactly_what_matters() {
        let fails = |items: &[u32]| items.contains(&3) && items.contains(&77);
        assert_eq!(super::fewest((0..100).collect(), 1000, fails), [3, 77]);
    }
}
