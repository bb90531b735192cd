//! The users, whom the root's attribute `users` names in the order of their IDs.

use fsref_spec::expfs::users::parse;
use fsref_spec::{Caller, Value};

use crate::state::Node;

/// `None` for the kernel. An ID too large for the table is as unknown as any other.
pub(super) fn id_of(caller: &Caller) -> Option<u64> {
    caller.user.map(|user| u64::try_from(user.as_u128()).unwrap_or(u64::MAX))
}

fn name(root: &Node, id: u64) -> Option<&str> {
    let mut names = root.attributes.get("users")?.as_text()?.split(',');
    names.nth(usize::try_from(id).ok()?).filter(|name| !name.is_empty())
}

pub(super) fn exists(root: &Node, id: u64) -> bool {
    name(root, id).is_some()
}

/// The value of `users` after it is set to `value`. `None` if a new user has no password, or if a
/// user who owns a file would be removed.
pub(super) fn changed_to(root: &Node, value: &Value) -> Option<Value> {
    let accounts = parse(value).ok()?;
    let mut names = Vec::new();
    for (id, account) in (0..).zip(&accounts) {
        let new = account.as_ref().map(|account| account.name.as_str());
        let lacks_password = account.as_ref().is_some_and(|account| account.password.is_none());
        let owns_a_file =
            root.entries.values().any(|file| super::number(file, "owner") == Some(id));
        if new != name(root, id) && (lacks_password || owns_a_file) {
            return None;
        }
        names.push(new.unwrap_or_default());
    }
    Some(names.join(",").trim_end_matches(',').into())
}
