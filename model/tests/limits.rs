//! Limits and costs, with the figures worked out from the format pages.

use fsref_model::{Model, Strictness};
use fsref_spec::{
    Blueprint, Caller, Name, Op, Path, Profile, Refusal, Uuid, Value, afs, exos, expfs, kos, wlfs,
    xos,
};
use pretty_assertions::assert_eq;

fn path(text: &str) -> Path {
    text.parse().expect("a plain path")
}

fn put(name: &str, len: usize) -> Op {
    Op::Put { path: path(name), data: vec![0; len].into() }
}

/// Whether `op` may succeed, and the refusals that apply.
fn outcomes(model: &Model, op: &Op) -> (bool, Vec<Refusal>) {
    let allowed = model.allowed(op);
    (allowed.reply().is_some(), allowed.refusals().collect())
}

#[test]
fn every_refusal_that_applies_is_allowed() {
    let model = Model::new(&Blueprint::new(kos::DOCUMENT, 32 << 10)).unwrap();
    let op = Op::Create { path: path(&format!("/missing/{}", "n".repeat(32))) };
    assert_eq!(outcomes(&model, &op), (false, vec![Refusal::NotFound, Refusal::NameTooLong]));
}

#[test]
fn no_space_is_a_choice_only_between_the_best_and_the_worst_case() {
    // 64 sectors: the header, 1 of index, 1 of bitmap, 61 of data. The root leaves 7 nodes.
    let blueprint = Blueprint::new(kos::DOCUMENT, 64 * 512).with("indexes", "8").unwrap();
    let model = Model::new(&blueprint).unwrap();
    assert_eq!(outcomes(&model, &put("/a", 7 * 512)), (true, vec![]));
    assert_eq!(outcomes(&model, &put("/a", 7 * 512 + 1)), (true, vec![Refusal::NoSpace]));
    assert_eq!(outcomes(&model, &put("/a", 61 * 512)), (true, vec![Refusal::NoSpace]));
    assert_eq!(outcomes(&model, &put("/a", 61 * 512 + 1)), (false, vec![Refusal::NoSpace]));
}

#[test]
fn an_empty_xos_executable_costs_what_its_profile_says() {
    for (profile, free) in [(xos::DOCUMENT, 432 - 4), (xos::UPSTREAM, 424 - 2)] {
        let mut model = Model::new(&Blueprint::new(profile, 4 << 20)).unwrap();
        model.apply(&put("/a.xsm", 0)).unwrap();
        assert_eq!(model.usage().free_blocks, free);
        assert_eq!(model.apply(&put("/b.xsm", 3 * 8192 + 1)), Err(Refusal::TooLarge));
    }
}

#[test]
fn the_65th_xos_file_is_refused() {
    let mut model = Model::new(&Blueprint::new(xos::UPSTREAM, 4 << 20)).unwrap();
    for index in 0..64 {
        let op = put(&format!("/{index}.dat"), 0);
        assert_eq!(outcomes(&model, &op), (true, vec![]));
        model.apply(&op).unwrap();
    }
    assert_eq!(outcomes(&model, &put("/65.dat", 0)), (false, vec![Refusal::NoSpace]));
}

#[test]
fn a_path_has_at_most_4096_bytes_by_our_ruling() {
    let blueprint = Blueprint::new(kos::DOCUMENT, 1 << 20).with("indexes", "256").unwrap();
    let mut model = Model::new(&blueprint).unwrap();
    // Each level adds 32 bytes.
    let level = format!("/{}", "n".repeat(31));
    let mut dirs: Vec<Path> =
        (1..128).map(|depth| path(&format!("/a{}", level.repeat(depth)))).collect();
    dirs.insert(0, path("/a"));
    dirs.iter().for_each(|dir| _ = model.apply(&Op::Mkdir { path: dir.clone() }).unwrap());
    let create =
        |len| Op::Create { path: dirs[127].join(&Name::from_bytes_lossy(&vec![b'f'; len])) };
    model.apply(&create(29)).unwrap();

    let (reference, too_long) =
        (model.clone().allowing(Strictness::Reference), Refusal::NameTooLong);
    for op in [create(30), Op::Rename { from: path("/a"), to: path("/ab") }] {
        assert_eq!(outcomes(&reference, &op), (false, vec![too_long]));
        assert_eq!(outcomes(&model, &op), (true, vec![too_long]));
    }
    assert_eq!(
        outcomes(&reference, &Op::Rename { from: path("/a"), to: path("/b") }),
        (true, vec![])
    );
}

#[test]
fn only_what_may_not_fit_the_journal_may_be_refused() {
    let blueprint = Blueprint::new(afs::DOCUMENT, 8 << 20).with("block-size", "512").unwrap();
    let mut model = Model::new(&blueprint.with("journal", "8K").unwrap()).unwrap();
    assert_eq!(outcomes(&model, &put("/a", 1000)), (true, vec![]));
    // Its DDBs alone are twice as many as the journal's blocks.
    assert_eq!(outcomes(&model, &put("/a", 1 << 20)), (true, vec![Refusal::NoSpace]));
    model.apply(&put("/a", 1 << 20)).unwrap();
    for op in [Op::Unlink { path: path("/a") }, Op::Truncate { path: path("/a"), size: 1 }] {
        assert_eq!(outcomes(&model, &op), (true, vec![]));
    }
}

#[test]
fn an_empty_write_inside_a_word_may_be_refused() {
    for profile in [xos::DOCUMENT, expfs::DOCUMENT] {
        let mut model = Model::new(&Blueprint::new(profile, 4 << 20)).unwrap();
        model.apply(&put("/a.dat", 16)).unwrap();
        let write = |offset| Op::Write { path: path("/a.dat"), offset, data: [].into() };
        assert_eq!(outcomes(&model, &write(17)), (true, vec![Refusal::InvalidValue]));
        assert_eq!(outcomes(&model, &write(32)), (true, vec![]));
    }
}

#[test]
fn an_expfs_file_excuses_only_the_findings_that_its_name_brings() {
    use expfs::rules::{CROSS_LINK, UNTERMINATED_WORD, UNUSUAL_EXTENSION, XEXE_HEADER};
    let model = Model::new(&Blueprint::new(expfs::DOCUMENT, 4 << 20)).unwrap();
    let excused = |name| {
        [CROSS_LINK, UNTERMINATED_WORD, UNUSUAL_EXTENSION, XEXE_HEADER].map(|rule| {
            let mut finding = rule.broken(0, "");
            finding.path = Some(path(name));
            model.expects(&finding)
        })
    };
    assert_eq!(excused("/a.dat"), [false, true, false, false]);
    assert_eq!(excused("/a.txt"), [false, true, true, false]);
    assert_eq!(excused("/a.xsm"), [false, false, false, true]);
}

fn model(profile: Profile, size: u64, option: Option<(&str, &str)>, ops: &[Op]) -> Model {
    let plain = Blueprint::new(profile, size);
    let blueprint = option.map_or(Ok(plain.clone()), |(key, value)| plain.with(key, value));
    let mut model = Model::new(&blueprint.expect("an option")).expect("a model");
    ops.iter().for_each(|op| _ = model.apply(op).expect("a success"));
    model
}

fn write(name: &str, offset: u64) -> Op {
    Op::Write { path: path(name), offset, data: [1].into() }
}

#[test]
fn the_edges_are_where_a_file_a_directory_or_the_map_takes_another_block() {
    let edges = |profile, option| {
        let edges = model(profile, 4 << 20, option, &[]).edges();
        (edges.file_sizes, edges.entry_counts, edges.map_span)
    };
    assert_eq!(
        edges(exos::DOCUMENT, Some(("cluster-size", "1K"))),
        (vec![1024, 255 * 1024], vec![4, 255 * 4], Some(8192))
    );
    assert_eq!(
        edges(wlfs::DOCUMENT, Some(("cluster-size", "512"))),
        (vec![496, 512], vec![14, 124], Some(992))
    );
    assert_eq!(
        edges(afs::DOCUMENT, Some(("block-size", "512"))),
        (vec![512, 60 * 512, 4048, 7 * 4048], vec![10, 30], Some(4064))
    );
    assert_eq!(edges(kos::DOCUMENT, None), (vec![512, 4096], vec![7], Some(4096)));
    assert_eq!(edges(xos::DOCUMENT, None), (vec![8192, 3 * 8192, 256 * 8192], vec![64], None));
}

#[test]
fn only_what_grows_may_lack_space_where_the_worst_case_is_past_the_volume() {
    // At worst the 20 sectors are 20 extents, and there are 8 index nodes.
    let split = model(kos::DOCUMENT, 32 << 10, Some(("indexes", "8")), &[put("/a", 20 * 512)]);
    for op in [write("/a", 0), Op::Truncate { path: path("/a"), size: 19 * 512 }] {
        assert_eq!(outcomes(&split, &op), (true, vec![]), "{op:?}");
    }
    assert_eq!(outcomes(&split, &write("/a", 20 * 512)), (true, vec![Refusal::NoSpace]));

    // A hole that is filled raises only the least.
    let holes = [put("/a", 1), Op::Truncate { path: path("/a"), size: 4 << 20 }];
    let sparse = model(afs::DOCUMENT, 3 << 20, Some(("block-size", "512")), &holes);
    assert_eq!(outcomes(&sparse, &write("/a", 511)), (true, vec![]));
    assert_eq!(outcomes(&sparse, &write("/a", 512)), (true, vec![Refusal::NoSpace]));
}

#[test]
fn an_afs_file_may_need_room_for_a_copy_only_if_it_is_stored_anew() {
    // The file takes more than half of the one group.
    let set = |key: &str, value: Value| Op::Set { path: path("/a"), key: key.to_owned(), value };
    let mut model =
        model(afs::DOCUMENT, 3 << 20, Some(("block-size", "512")), &[put("/a", 1 << 20)]);
    assert_eq!(outcomes(&model, &write("/a", 0)), (true, vec![]));
    assert_eq!(outcomes(&model, &set("modified", "5".into())), (true, vec![]));
    assert_eq!(outcomes(&model, &set("compressed", true.into())), (true, vec![Refusal::NoSpace]));
    model.apply(&set("compressed", true.into())).unwrap();
    assert_eq!(outcomes(&model, &write("/a", 0)), (true, vec![Refusal::NoSpace]));
}

#[test]
fn an_expfs_name_that_is_a_number_is_written_plainly_and_is_not_minus_one() {
    let model = model(expfs::DOCUMENT, 4 << 20, None, &[]).allowing(Strictness::Reference);
    let is_stored = |name| outcomes(&model, &put(name, 0)).0;
    assert_eq!(["/7", "/1", "/0", "/-2", "/-1x"].map(is_stored), [true; 5]);
    assert_eq!(["/007", "/+7", "/-1", "/-01", "/root"].map(is_stored), [false; 5]);
}

#[test]
fn no_other_finding_is_excused_than_the_extension_of_an_xos_file() {
    let excused = |profile: Profile, name| {
        let model = model(profile, 4 << 20, None, &[]);
        let rules = profile.format().rules.iter().copied().filter(|&rule| {
            let mut finding = rule.broken(0, "");
            finding.path = Some(path(name));
            model.expects(&finding)
        });
        Vec::from_iter(rules)
    };
    assert_eq!(excused(xos::DOCUMENT, "/a.txt"), [xos::rules::UNKNOWN_EXTENSION]);
    assert!(excused(xos::DOCUMENT, "/a.dat").is_empty());
    assert!(excused(kos::DOCUMENT, "/a.txt").is_empty());
}

#[test]
fn an_xos_executable_has_three_blocks_whether_it_is_created_or_renamed() {
    let files =
        [Op::Create { path: path("/a.xsm") }, put("/2.dat", 2 * 8192), put("/3.dat", 3 * 8192)];
    let model = model(xos::DOCUMENT, 4 << 20, None, &files);
    assert_eq!(model.stat(&path("/a.xsm")).unwrap().size, 3 * 8192);
    let rename = |from| outcomes(&model, &Op::Rename { from: path(from), to: path("/b.xsm") });
    assert_eq!(rename("/2.dat"), (false, vec![Refusal::InvalidName]));
    assert_eq!(rename("/3.dat"), (true, vec![]));
}

#[test]
fn an_exos_root_bars_users_only_where_it_has_a_record_for_the_mark() {
    let mark = Op::Set { path: Path::root(), key: "kernel-only".to_owned(), value: true.into() };
    let upstream = model(exos::UPSTREAM, 1 << 20, None, &[]);
    assert_eq!(outcomes(&upstream, &mark), (false, vec![Refusal::InvalidValue]));

    let user = Op::Become { caller: Caller::user(Uuid::from_u128(1), []) };
    let document = model(exos::DOCUMENT, 1 << 20, None, &[mark, user]);
    let list = Op::List { path: Path::root() };
    assert_eq!(outcomes(&document, &list), (false, vec![Refusal::AccessDenied]));
}
