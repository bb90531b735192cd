//! The scripts for the features that only eXpOS has: file types, the root file, permissions and
//! users.

use super::files::ROOT_FILE;
use crate::course::call::{Call, Handle, Kind, Process};
use crate::course::program::FILE_NAME as EXECUTABLE;
use crate::course::script::{Named, Script};
use crate::course::state::ROOT;

pub(super) fn all() -> Vec<Named> {
    [types(), processes(), permissions(), users()].into_iter().flatten().collect()
}

fn types() -> Vec<Named> {
    let empty = Script::default;
    let root_file = || empty().open(0, ROOT_FILE);
    let written =
        root_file().write(0, "x").named("root-file", "write", "The root file is written.");
    vec![
        empty().call(Kind::Create, "a.dat", 0).named(
            "create",
            "exclusive",
            "An exclusive file is made.",
        ),
        empty().file("a.dat", 3).call(Kind::Create, "a.dat", 0).named(
            "create",
            "other-permission",
            "An open file is made again as exclusive.",
        ),
        empty().call(Kind::Create, EXECUTABLE, 1).call(Kind::Create, ROOT_FILE, 1).named(
            "create",
            "other-type",
            "Files are made with the names of an executable and of the root file.",
        ),
        empty().delete(EXECUTABLE).named("delete", "executable", "An executable is deleted."),
        empty().open(0, EXECUTABLE).named("open", "executable", "An executable is opened."),
        empty().delete(ROOT_FILE).named("root-file", "delete", "The root file is deleted."),
        root_file().read(0).read(0).read(0).close(0).named(
            "root-file",
            "read",
            "The first entry of the root file is read.",
        ),
        root_file().seek(0, 479).read(0).read(0).named(
            "root-file",
            "end",
            "The root file is read to its end, at word 480.",
        ),
        Named { is_ruling: true, ..written },
    ]
}

fn processes() -> Vec<Named> {
    let in_shell = Call::echo(Process::Shell);
    let opened = Script::default().file("a.dat", 3).open(0, "a.dat");
    let open = Call::new(Kind::Open, "a.dat", Handle(0)).by(Process::Shell);
    let opened_by_shell = || Script::default().file("a.dat", 3).then(open.clone());
    vec![
        opened_by_shell().then(Call::new(Kind::Read, Handle(0), ()).by(Process::Shell)).named(
            "processes",
            "shell-reads",
            "The shell itself opens a file and reads.",
        ),
        opened_by_shell()
            .then(Call::echo(Process::Child))
            .then(Call::new(Kind::Delete, "a.dat", ()).by(Process::Shell))
            .named(
                "processes",
                "fork-shares",
                "The shell deletes a file that it has had open since before a child ran.",
            ),
        opened.then(in_shell).delete("a.dat").named(
            "processes",
            "exit-closes",
            "A file is deleted that a process had open when it exited.",
        ),
        Script::default().then(Call::plain(Kind::Shutdown).by(Process::Child)).named(
            "processes",
            "shutdown-by-child",
            "A child of the shell calls Shutdown.",
        ),
    ]
}

fn permissions() -> Vec<Named> {
    let files = || {
        Script::default()
            .users(&["ann", "bob"])
            .owned_file("a.dat", 3, "ann", true)
            .owned_file("b.dat", 3, "ann", false)
    };
    let mut all = vec![
        files().login("ann").call(Kind::Create, "c.dat", 0).call(Kind::Create, "d.dat", 1).named(
            "permissions",
            "create",
            "A user makes an exclusive file and an open one.",
        ),
        files().login("bob").open(0, "a.dat").read(0).named(
            "permissions",
            "read",
            "A user reads another's exclusive file.",
        ),
    ];
    let of_root = Script::default().users(&["ann"]).owned_file("a.dat", 3, ROOT, true).login("ann");
    let changed = of_root.open(0, "a.dat").write(0, "x").close(0).delete("a.dat");
    all.push(changed.named(
        "permissions",
        "of-root",
        "A user writes and deletes an exclusive file of root.",
    ));
    for (user, who) in [("ann", "owner"), ("bob", "other"), (ROOT, "root")] {
        let about = |does| format!("{user} {does} an exclusive file and an open one, both of ann.");
        let write = |script: Script, name| script.open(0, name).write(0, "x").close(0);
        let written = files().login(user).each(["a.dat", "b.dat"], write);
        all.push(written.named("permissions", &format!("write-by-{who}"), &about("writes")));
        let deleted = files().login(user).each(["a.dat", "b.dat"], Script::delete);
        all.push(deleted.named("permissions", &format!("delete-by-{who}"), &about("deletes")));
    }
    all
}

fn users() -> Vec<Named> {
    use Kind::{Getuid, Getuname, Login, Newusr, Remusr, Setpwd, Shutdown};
    const THIRTEEN: [&str; 13] =
        ["u2", "u3", "u4", "u5", "u6", "u7", "u8", "u9", "u10", "u11", "u12", "u13", "u14"];
    let two = || Script::default().users(&["ann", "bob"]);
    let root = || two().login(ROOT);
    let by_child =
        |kind, name, password| root().then(Call::new(kind, name, password).by(Process::Child));
    let scripts = [
        ("wrong-password", "A login has a wrong password.", two().call(Login, "ann", "wrong")),
        ("unknown-login", "A login has the name of no user.", two().call(Login, "eve", "evepw")),
        (
            "login-by-shell",
            "The shell calls Login.",
            root().then(Call::new(Login, "ann", "annpw").by(Process::Shell)),
        ),
        (
            "shutdown-by-user",
            "A user who is not root calls Shutdown.",
            two().login("ann").then(Call::plain(Shutdown)),
        ),
        ("new-logs-in", "A new user logs in.", root().call(Newusr, "eve", "evepw").login("eve")),
        (
            "new-exists",
            "A user is added who exists.",
            root().call(Newusr, "bob", "other").call(Newusr, ROOT, "other"),
        ),
        (
            "new-by-user",
            "A user who is not root adds one.",
            two().login("ann").call(Newusr, "eve", "evepw"),
        ),
        ("new-by-child", "A child of root's shell adds a user.", by_child(Newusr, "eve", "evepw")),
        (
            "table-full",
            "Users are added until the table is full.",
            Script::default()
                .users(&THIRTEEN)
                .login(ROOT)
                .call(Newusr, "ann", "annpw")
                .call(Newusr, "bob", "bobpw"),
        ),
        (
            "new-behind-gap",
            "A user is added who exists behind an unused entry.",
            root().call(Remusr, "ann", ()).call(Newusr, "bob", "other"),
        ),
        ("remove-unknown", "A user is removed who does not exist.", root().call(Remusr, "eve", ())),
        (
            "remove-special",
            "Root and the kernel are removed.",
            root().call(Remusr, ROOT, ()).call(Remusr, "kernel", ()),
        ),
        (
            "remove-by-user",
            "A user who is not root removes one.",
            two().login("ann").call(Remusr, "bob", ()),
        ),
        (
            "remove-by-child",
            "A child of root's shell removes a user.",
            by_child(Remusr, "bob", "0"),
        ),
        (
            "remove-owner",
            "A user is removed who owns a file, and again when it is deleted.",
            root()
                .owned_file("a.dat", 3, "ann", true)
                .call(Remusr, "ann", ())
                .call(Getuid, "ann", ())
                .delete("a.dat")
                .call(Remusr, "ann", ()),
        ),
        ("removed-logs-in", "A removed user logs in.", root().call(Remusr, "ann", ()).login("ann")),
        (
            "own-password",
            "A user changes her password, and logs in with the old and the new one.",
            two()
                .login("ann")
                .call(Setpwd, "ann", "other")
                .login("ann")
                .call(Login, "ann", "other"),
        ),
        (
            "other-password",
            "A user changes another's password.",
            two().login("ann").call(Setpwd, "bob", "other").login("bob"),
        ),
        (
            "roots-password",
            "A user changes root's password.",
            two().login("ann").call(Setpwd, ROOT, "other"),
        ),
        (
            "unknown-password",
            "Root changes the password of no user.",
            root().call(Setpwd, "eve", "other"),
        ),
        (
            "password-by-child",
            "A child of root's shell changes a password.",
            by_child(Setpwd, "ann", "other"),
        ),
        (
            "ids",
            "The IDs of users and of no user are asked for.",
            two()
                .each(["kernel", ROOT, "bob", "eve"], |script, name| script.call(Getuid, name, ())),
        ),
        (
            "names",
            "The names for IDs inside and outside the table are asked for.",
            two().each([0, 1, 3, 4, 15, 16, -1], |script, id| script.call(Getuname, id, ())),
        ),
    ];
    scripts.into_iter().map(|(topic, about, script)| script.named("users", topic, about)).collect()
}
