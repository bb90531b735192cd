//! The scripts that both courses share. The course decides the expected result of each call.

use super::call::{Call, Kind};
use super::script::{Named, Script};
use super::survey::Survey;
use super::system::Course;

/// A disk with one short file.
fn with_file() -> Script {
    Script::default().file("a.dat", 3)
}

/// The simplest script that shows the effect of each call. Each needs only the calls before it.
pub(super) fn first_uses(course: &dyn Course) -> Vec<(Kind, Named)> {
    let open = || with_file().open(0, "a.dat");
    let all_open = with_file().each(0..8, |script, handle| script.open(handle, "a.dat"));
    let users = || Script::default().users(&["ann"]);
    let uses = [
        (Kind::Create, Script::default().then(course.create("a.dat")), "A file is made."),
        (Kind::Delete, with_file().delete("a.dat"), "A file is deleted."),
        (Kind::Open, open(), "A file is opened."),
        (
            Kind::Close,
            all_open.close(2).open(8, "a.dat"),
            "A descriptor is closed, and can be used again.",
        ),
        (Kind::Read, open().read(0).read(0), "The first words of a file are read."),
        (Kind::Seek, open().seek(0, 2).read(0), "The third word of a file is read after a Seek."),
        (Kind::Write, open().write(0, "new"), "The first word of a file is replaced."),
        (
            Kind::Logout,
            users().login("root").login("ann"),
            "Root logs out, and another user logs in.",
        ),
        (Kind::Getuid, users().call(Kind::Getuid, "ann", ()), "A user's ID is asked for."),
        (Kind::Getuname, users().call(Kind::Getuname, 2, ()), "A user's name is asked for."),
        (
            Kind::Newusr,
            users().login("root").call(Kind::Newusr, "bob", "bobpw"),
            "Root adds a user.",
        ),
        (Kind::Remusr, users().login("root").call(Kind::Remusr, "ann", ()), "Root removes a user."),
        (
            Kind::Setpwd,
            users().login("root").call(Kind::Setpwd, "ann", "other").call(
                Kind::Login,
                "ann",
                "other",
            ),
            "Root gives a user another password.",
        ),
    ];
    let own = uses.into_iter().filter(|(kind, ..)| course.has(*kind));
    own.map(|(kind, script, about)| {
        (kind, script.named("calls", &kind.to_string().to_lowercase(), about))
    })
    .collect()
}

/// All named scripts except those of `first_uses`.
pub(crate) fn named_scripts(survey: &Survey) -> Vec<Named> {
    let course = survey.kernel.course;
    let mut all = deep_stack(course);
    all.extend(creating(course).into_iter().chain(deleting(course)).chain(opening()));
    all.extend(
        reading().into_iter().chain(seeking()).chain(writing(course)).chain(course.scripts()),
    );
    all
}

/// The first uses of the file calls, repeated with a deep stack.
fn deep_stack(course: &dyn Course) -> Vec<Named> {
    let uses = first_uses(course).into_iter().filter(|(kind, _)| kind.is_file_call());
    let deep = |(kind, first): (Kind, Named)| {
        let about = format!("{kind} is called from far up the stack.");
        let named = first.script.deep_stack().named("stack", &first.topic, &about);
        Named { is_ruling: course.teaches_shallow_stack(), ..named }
    };
    uses.map(deep).collect()
}

fn creating(course: &dyn Course) -> Vec<Named> {
    let create = |script: Script, name: &str| script.then(course.create(name));
    vec![
        create(with_file().free_entries(0), "b.dat")
            .delete("a.dat")
            .then(course.create("c.dat"))
            .named(
                "create",
                "after-refusal",
                "A file is deleted and one is made, after the table was full.",
            ),
        create(with_file(), "a.dat").named(
            "create",
            "existing",
            "A file that exists is made again.",
        ),
        with_file().each(["b.dat", "c.dat", "a.da.dat", "b.dat"], create).named(
            "create",
            "several",
            "Several files are made, one of them twice.",
        ),
        create(Script::default().free_entries(1), "a.dat").named(
            "create",
            "last-entry",
            "A file takes the last entry of the table.",
        ),
        with_file().free_entries(0).each(["b.dat", "a.dat"], create).named(
            "create",
            "table-full",
            "A new file and an old one are made when the table is full.",
        ),
        with_file().free_blocks(0).each(["b.dat", "a.dat"], create).named(
            "create",
            "disk-full",
            "A new file and an old one are made when no block is free.",
        ),
    ]
}

fn deleting(course: &dyn Course) -> Vec<Named> {
    let three = || with_file().file("b.dat", 1100).file("c.dat", 0);
    vec![
        with_file().delete("b.dat").named(
            "delete",
            "missing",
            "A file that does not exist is deleted.",
        ),
        with_file().delete("a.dat").delete("a.dat").named(
            "delete",
            "twice",
            "A file is deleted twice.",
        ),
        three().delete("c.dat").named("delete", "empty", "A file without blocks is deleted."),
        three().delete("b.dat").named(
            "delete",
            "three-blocks",
            "A file of three blocks is deleted.",
        ),
        with_file().file("b.dat", 2048).delete("b.dat").named(
            "delete",
            "four-blocks",
            "A file of four blocks is deleted.",
        ),
        three().delete("b.dat").then(course.create("d.dat")).then(course.create("b.dat")).named(
            "delete",
            "entry-used-again",
            "New files are made after one was deleted.",
        ),
        with_file().delete("a.dat").open(0, "a.dat").named(
            "delete",
            "then-open",
            "A deleted file is opened.",
        ),
        three().open(0, "b.dat").delete("b.dat").delete("a.dat").named(
            "delete",
            "open",
            "An open file is deleted, and another that is not open.",
        ),
        three()
            .open(0, "b.dat")
            .open(1, "b.dat")
            .close(0)
            .delete("b.dat")
            .close(1)
            .delete("b.dat")
            .named(
                "delete",
                "opened-twice",
                "A file that was opened twice is deleted after each Close.",
            ),
    ]
}

fn opening() -> Vec<Named> {
    let two_files = with_file().file("b.dat", 3).open(0, "a.dat").open(1, "a.dat").open(2, "b.dat");
    let names = ["a.dat", "b.dat", "c.dat"];
    let each_twice = names.into_iter().fold(Script::default(), |script, name| script.file(name, 3));
    let each_twice = each_twice
        .each((0..6).zip(names.iter().cycle()), |script, (handle, name)| script.open(handle, name));
    let mut all = vec![
        each_twice.open(6, "d.dat").each(0..6, Script::read).named(
            "open",
            "each-twice",
            "Three files are opened twice and a missing one once, and each descriptor is read.",
        ),
        two_files.close(1).read(0).read(2).read(1).close(2).close(0).named(
            "close",
            "one-of-three",
            "The second of three descriptors is closed, and each is then read.",
        ),
        with_file().open(0, "b.dat").named(
            "open",
            "missing",
            "A file that does not exist is opened.",
        ),
        with_file().each(0..9, |script, handle| script.open(handle, "a.dat")).named(
            "open",
            "ninth",
            "A process opens a file nine times.",
        ),
        with_file().each(0..9, |script, _| script.open(0, "b.dat")).open(0, "a.dat").named(
            "open",
            "after-refusals",
            "A file is opened after nine that do not exist.",
        ),
        with_file()
            .file("b.dat", 3)
            .each(0..8, |script, handle| script.open(handle, "a.dat"))
            .open(8, "b.dat")
            .delete("b.dat")
            .named("open", "refused-is-not-open", "A file is deleted that could not be opened."),
        with_file().each(0..34, |script, _| script.open(0, "a.dat").close(0)).named(
            "close",
            "many-times",
            "A file is opened and closed 34 times.",
        ),
        with_file().open(0, "a.dat").close(0).close(0).named(
            "close",
            "twice",
            "A descriptor is closed twice.",
        ),
    ];
    for kind in [Kind::Close, Kind::Read, Kind::Seek, Kind::Write] {
        let second = match kind {
            Kind::Seek | Kind::Write => 1.into(),
            _ => super::call::Argument::None,
        };
        let bad = |script: Script, descriptor: i64| {
            script.then(Call::new(kind, descriptor, second.clone()))
        };
        let topic = |what| format!("{}-{what}", kind.to_string().to_lowercase());
        let unused = with_file().each([0, 7], bad);
        all.push(unused.named(
            "descriptors",
            &topic("unused"),
            &format!("{kind} gets descriptors that are not open."),
        ));
        let outside = with_file().open(0, "a.dat").each([8, -3, 50], bad);
        all.push(outside.named(
            "descriptors",
            &topic("outside"),
            &format!("{kind} gets descriptors outside 0 to 7."),
        ));
        let closed = with_file().open(0, "a.dat").close(0).call(
            kind,
            super::call::Handle(0),
            second.clone(),
        );
        all.extend((kind != Kind::Close).then(|| {
            closed.named(
                "descriptors",
                &topic("closed"),
                &format!("{kind} gets a descriptor that was closed."),
            )
        }));
    }
    all
}

fn reading() -> Vec<Named> {
    let open = |words| Script::default().file("a.dat", words).open(0, "a.dat");
    let files = ["a.dat", "b.dat", "c.dat", "d.dat", "e.dat", "f.dat"];
    let six_open = Script::default()
        .each((0..).zip(files), |script, (handle, name)| script.file(name, 3).open(handle, name));
    vec![
        open(0).read(0).named("read", "empty", "An empty file is read."),
        open(3).each(0..5, |script, _| script.read(0)).named(
            "read",
            "short",
            "Five words are read of a file that was given three.",
        ),
        open(512).seek(0, 511).read(0).read(0).read(0).named(
            "read",
            "end-of-block",
            "A file of one block is read to its end.",
        ),
        open(1100).seek(0, 510).each(0..4, |script, _| script.read(0)).named(
            "read",
            "across-blocks",
            "A file is read across the end of a block.",
        ),
        open(2048).seek(0, 2047).read(0).read(0).named(
            "read",
            "fourth-block",
            "The last word of four blocks is read.",
        ),
        open(3).open(1, "a.dat").read(0).read(0).read(1).read(0).named(
            "read",
            "own-positions",
            "One file is read by two descriptors.",
        ),
        open(3).read(0).close(0).open(1, "a.dat").read(1).named(
            "read",
            "opened-again",
            "A file is read, closed, opened and read.",
        ),
        six_open.each((0..6).chain(0..6), Script::read).named(
            "read",
            "six-files",
            "Six files are read in turn.",
        ),
    ]
}

fn seeking() -> Vec<Named> {
    let open = |words| Script::default().file("a.dat", words).open(0, "a.dat");
    vec![
        open(9).read(0).read(0).seek(0, 0).read(0).named(
            "seek",
            "zero",
            "Seek gets 0 after two words were read.",
        ),
        open(9).read(0).read(0).seek(0, 3).read(0).named(
            "seek",
            "after-reading",
            "Seek gets 3 after two words were read.",
        ),
        open(9).seek(0, 5).seek(0, -2).read(0).named(
            "seek",
            "negative",
            "Seek gets 5, and then -2.",
        ),
        open(9).read(0).seek(0, -2).read(0).named(
            "seek",
            "before-start",
            "Seek gets -2 after one word was read.",
        ),
        open(512).seek(0, 512).read(0).named("seek", "to-end", "Seek goes to the end of a file."),
        open(512).seek(0, 513).read(0).named(
            "seek",
            "past-end",
            "Seek goes past the end of a file.",
        ),
        open(0).seek(0, 0).named("seek", "empty", "Seek gets 0 in an empty file."),
        open(9).open(1, "a.dat").seek(1, 4).read(0).read(1).named(
            "seek",
            "own-position",
            "Seek moves one of two descriptors of a file.",
        ),
    ]
}

fn writing(course: &dyn Course) -> Vec<Named> {
    let open = |words| Script::default().file("a.dat", words).open(0, "a.dat");
    let write = |script: Script, word: &str| script.write(0, word);
    let files = ["a.dat", "b.dat", "c.dat", "d.dat", "e.dat", "f.dat"];
    let six_open = Script::default()
        .each((0..).zip(files), |script, (handle, name)| script.file(name, 0).open(handle, name));
    vec![
        open(0).each(["x", "y", "z"], write).named(
            "write",
            "empty",
            "Three words are written to an empty file.",
        ),
        Script::default()
            .then(course.create("a.dat"))
            .open(0, "a.dat")
            .each(["x", "y"], write)
            .close(0)
            .open(1, "a.dat")
            .read(1)
            .read(1)
            .read(1)
            .named("write", "new-file", "A file is made, written, closed, opened and read."),
        open(0)
            .write(0, 0)
            .write(0, -1)
            .write(0, 123_456)
            .write(0, "thirteen-long")
            .seek(0, 0)
            .each(0..4, |script, _| script.read(0))
            .named("write", "kinds-of-word", "Numbers and a long string are written and read."),
        open(3).each(["w", "x", "y", "z"], write).named(
            "write",
            "over-and-past",
            "Four words are written to a file that was given three.",
        ),
        open(1100).seek(0, 511).each(["x", "y"], write).named(
            "write",
            "across-blocks",
            "Words are replaced across the end of a block.",
        ),
        open(512).each(["x", "y"], write).named(
            "write",
            "first-word-of-block",
            "The first words of a full block are replaced.",
        ),
        open(511).seek(0, 511).each(["x", "y", "z"], write).named(
            "write",
            "second-block",
            "A file grows into a second block.",
        ),
        open(1536).seek(0, 1536).each(["x", "y"], write).named(
            "write",
            "fourth-block",
            "A file grows into a fourth block.",
        ),
        open(2047).seek(0, 2047).each(["x", "y"], write).named(
            "write",
            "past-four-blocks",
            "A file grows past 2,048 words.",
        ),
        open(0).open(1, "a.dat").write(0, "x").read(1).write(1, "y").read(0).named(
            "write",
            "two-descriptors",
            "Each of two descriptors reads what the other wrote.",
        ),
        six_open
            .each((0..6).chain(0..6).enumerate(), |script, (index, handle)| {
                script.write(handle, &*format!("w{index}"))
            })
            .named("write", "six-files", "Six files are written in turn."),
        open(512).free_blocks(1).seek(0, 512).write(0, "x").named(
            "write",
            "last-block",
            "A file takes the last free block.",
        ),
        open(512).free_blocks(0).write(0, "x").seek(0, 0).seek(0, 512).write(0, "y").read(0).named(
            "write",
            "disk-full",
            "A file is changed and made longer when no block is free.",
        ),
        open(0)
            .file("b.dat", 0)
            .write(0, "x")
            .write(0, "y")
            .close(0)
            .delete("a.dat")
            .open(1, "b.dat")
            .write(1, "z")
            .named(
                "write",
                "block-used-again",
                "A file is written and deleted, and another is written.",
            ),
    ]
}
