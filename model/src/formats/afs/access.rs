//! The access checks of AFS.

use std::sync::Arc;

use fsref_spec::Caller;
use fsref_spec::afs::text::Principal;
use fsref_spec::afs::{AcbEntry, Rights};

use super::list;
use crate::semantics::Access;
use crate::state::Node;

pub(super) fn is_for(principal: Principal, caller: &Caller) -> bool {
    match principal {
        Principal::Everyone => true,
        Principal::User(user) => caller.user == Some(user),
        Principal::Group(group) => caller.groups.contains(&group),
    }
}

/// True if the caller has `access`. The nearest list that names the caller decides. If there are
/// lists but none names the caller, everything is forbidden. With no list, everything is allowed.
pub(super) fn allows(trail: &[Arc<Node>], access: Access, caller: &Caller) -> bool {
    if caller.is_kernel() || !trail.iter().any(|node| node.has("acl")) {
        return true;
    }
    let needed = match access {
        Access::Read => Rights::READ,
        Access::Write => Rights::WRITE,
        Access::Traverse => Rights::TRAVERSE,
        Access::Remove => Rights::DELETE,
        Access::Configure => Rights::ADMINISTER,
    };
    let granted = |node: &Arc<Node>| {
        let own = list::<AcbEntry>(node, "acl")
            .into_iter()
            .filter(|entry| entry.principal().is_some_and(|p| is_for(p, caller)));
        own.map(|entry| entry.rights).reduce(Rights::union)
    };
    trail.iter().rev().find_map(granted).is_some_and(|rights| rights.contains(needed))
}
