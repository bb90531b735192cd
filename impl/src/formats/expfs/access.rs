//! Access checks, by the rules of the kernel's system calls.

use fsref_spec::expfs::users;
use fsref_spec::{Caller, Refusal};

use super::tables::{ROOT, Tables, is_executable};
use crate::interface::driver::{Access, Node};
use crate::{Error, Result};

/// `None` for the kernel.
pub(super) fn user_id(caller: &Caller) -> Option<i32> {
    caller.user.map(|user| user.as_u128().try_into().unwrap_or(i32::MAX))
}

pub(super) fn permit(tables: &Tables, caller: &Caller, node: Node, access: Access) -> Result<()> {
    let Some(user) = user_id(caller) else { return Ok(()) };
    let inode = tables.inode(node);
    let is_root_user = u64::try_from(user) == Ok(users::ROOT);
    let is_owner = node != ROOT && inode.owner.strict_number() == Some(user.into());
    let why = match access {
        Access::Traverse | Access::Read => return Ok(()),
        Access::Configure if is_root_user || is_owner => return Ok(()),
        Access::Configure => "only its owner and root may set that",
        _ if node == ROOT && tables.user(user).is_some() => return Ok(()),
        _ if node == ROOT => "the user table has no such user",
        _ if is_executable(&inode) => "no user may change an executable",
        _ if is_root_user || is_owner || inode.permission.strict_number() == Some(1) => {
            return Ok(());
        }
        _ => "it is exclusive, so only its owner and root may change it",
    };
    Err(Error::refused(Refusal::AccessDenied, why))
}
