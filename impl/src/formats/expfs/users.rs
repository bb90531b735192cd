//! The user table, as the attribute `users` of the root.

use fsref_spec::expfs::UserEntry;
use fsref_spec::expfs::users::{self, Account, SPECIAL};
use fsref_spec::xsm::Word;
use fsref_spec::{Name, Text, Value};

use super::tables::Tables;
use crate::Result;
use crate::interface::driver::invalid_value;
use crate::storage::store::Store;

/// A name or a password that is known to fit.
fn word(text: &str) -> Text<16> {
    Text::terminated(text.as_bytes()).unwrap_or_default()
}

/// Users 0 and 1 of a new disk. The password of `root` is its name.
pub(super) fn special() -> [UserEntry; 2] {
    let [kernel, root] = SPECIAL.map(word);
    [
        UserEntry { name: kernel, password: Word::of(-1) },
        UserEntry { name: root, password: users::encrypt(root) },
    ]
}

/// The names by ID, with nothing in the place of an unused entry.
pub(super) fn names(tables: &Tables) -> String {
    let name = |id| tables.user(id).map_or(&[][..], |user| user.name.text());
    let names = Vec::from_iter((0..tables.users.len()).map(name));
    String::from_utf8_lossy(&names.join(&b',')).trim_end_matches(',').to_owned()
}

pub(super) fn set(tables: &mut Tables, store: &mut Store, value: &Value) -> Result<()> {
    let accounts = users::parse(value).map_err(|why| invalid_value(why.to_string()))?;
    for (id, account) in accounts.iter().enumerate() {
        let old = tables.user(id).copied();
        if old.map(|user| user.name.text().to_vec())
            != account.as_ref().map(|new| new.name.clone().into())
        {
            ensure_may_go(tables, id)?;
        }
        let new = match account {
            Some(account) => entry(id, account, old)?,
            None if old.is_none() => continue,
            None => UserEntry::unused(),
        };
        tables.users[id] = new;
        store.save(UserEntry::offset(id as u64), &new)?;
    }
    Ok(())
}

/// A special user who has a wrong name only gets the right one back.
fn ensure_may_go(tables: &Tables, id: usize) -> Result<()> {
    let Some(user) = tables.user(id).filter(|_| id >= SPECIAL.len()) else { return Ok(()) };
    let is_own = |owner: Word| owner.strict_number() == i64::try_from(id).ok();
    match tables.files().find(|(_, inode)| is_own(inode.owner)) {
        None => Ok(()),
        Some((_, inode)) => {
            let [user, file] =
                [user.name, inode.name].map(|name| Name::from_bytes_lossy(name.text()));
            Err(invalid_value(format!("user {id}, {user}, still owns /{file}")))
        }
    }
}

fn entry(id: usize, account: &Account, old: Option<UserEntry>) -> Result<UserEntry> {
    let name = word(&account.name);
    match (&account.password, old.filter(|old| old.name.text() == name.text())) {
        (Some(password), _) => Ok(UserEntry { name, password: users::encrypt(word(password)) }),
        (None, Some(same)) => Ok(same),
        (None, None) if id == 0 => Ok(special()[0]),
        (None, None) => Err(invalid_value(format!(
            "{0} is new as user {id}, so give a password: {0}:PASSWORD",
            account.name
        ))),
    }
}
