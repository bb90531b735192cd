//! The model allows no more than it must. A driver that is held against it never shows that.

use fsref_model::{Model, Strictness};
use fsref_spec::{
    Blueprint, Op, Path, Profile, Refusal, Reply, Stat, Timestamp, Usage, Value, afs, exos, kos,
    wlfs, xos,
};
use pretty_assertions::assert_eq;

const BOTH: [Strictness; 2] = [Strictness::Reference, Strictness::ThirdParty];

fn path(text: &str) -> Path {
    text.parse().expect("a plain path")
}

fn put(name: &str, len: u64) -> Op {
    Op::Put { path: path(name), data: vec![0; len as usize].into() }
}

fn set(name: &str, key: &str) -> Op {
    Op::Set { path: path(name), key: key.to_owned(), value: true.into() }
}

fn model(profile: Profile, size: u64, options: &[(&str, &str)]) -> Model {
    let with = |blueprint: Blueprint, (key, value): &(&str, &str)| {
        blueprint.with(key, value).expect("an option")
    };
    Model::new(&options.iter().fold(Blueprint::new(profile, size), with)).expect("a model")
}

fn after(model: &Model, ops: impl IntoIterator<Item = Op>) -> Model {
    let mut model = model.clone();
    ops.into_iter().for_each(|op| _ = model.apply(&op).expect("a success"));
    model
}

fn may_lack_space(model: &Model, op: &Op) -> bool {
    model.allowed(op).refusals().any(|refusal| refusal == Refusal::NoSpace)
}

/// The least and the most blocks that a driver may say it has used since `empty`.
fn used(empty: &Model, model: &Model) -> (u64, u64) {
    let (allowed, free) = (model.allowed(&Op::Statfs), empty.usage().free_blocks);
    let is_admitted = |used: &u64| {
        let usage = Usage { free_blocks: free - used, ..model.usage() };
        allowed.admit(&Ok(Reply::Usage(usage))).is_ok()
    };
    let admitted: Vec<u64> = (0..free).filter(is_admitted).collect();
    (admitted[0], admitted[admitted.len() - 1])
}

/// Asserts what `ops` may use: for our own driver, and for a third party.
#[track_caller]
fn assert_uses(empty: &Model, ops: &[Op], expected: [(u64, u64); 2]) {
    let found = BOTH
        .map(|strictness| used(empty, &after(&empty.clone().allowing(strictness), ops.to_vec())));
    assert_eq!(found, expected);
}

/// Makes `count` files and then removes all but the last, `rounds` times over.
fn churn(count: u64, rounds: u64) -> Vec<Op> {
    let name = |round, index| path(&format!("/{round}-{index}"));
    let round = |round| {
        let made = (0..count).map(move |index| Op::Create { path: name(round, index) });
        made.chain((0..count - 1).map(move |index| Op::Unlink { path: name(round, index) }))
    };
    (0..rounds).flat_map(round).collect()
}

#[test]
fn an_exos_folder_may_keep_its_gaps_and_a_third_party_may_begin_a_page_early() {
    let empty = model(exos::DOCUMENT, 1 << 20, &[("cluster-size", "1K")]);
    assert_uses(&empty, &[put("/a", 254 << 10)], [(256, 256), (256, 256)]);
    assert_uses(&empty, &[put("/a", 255 << 10)], [(257, 257), (257, 258)]);
    // Two files with a page each, and 2, 7 or 12 records at 4 a cluster.
    assert_uses(&empty, &churn(6, 2), [(3, 4), (3, 6)]);
    let emptied = [churn(6, 1), vec![Op::Unlink { path: path("/0-5") }]].concat();
    assert_uses(&empty, &emptied, [(0, 0), (0, 2)]);
}

#[test]
fn a_third_party_may_begin_a_wlfs_cluster_as_soon_as_the_last_is_full() {
    let empty = model(wlfs::DOCUMENT, 1 << 20, &[("cluster-size", "512")]);
    assert_uses(&empty, &[put("/a", 495)], [(1, 1), (1, 1)]);
    assert_uses(&empty, &[put("/a", 496)], [(1, 1), (1, 2)]);
    assert_uses(&empty, &[put("/a", 497)], [(2, 2), (2, 2)]);

    // A cluster of the file table holds 15 entries, and the root has one of them.
    let files = |count| Vec::from_iter((0..count).map(|index| put(&format!("/{index}"), 1)));
    assert_uses(&empty, &files(13), [(13, 13), (13, 13)]);
    assert_uses(&empty, &files(14), [(14, 14), (14, 15)]);
    assert_uses(&empty, &files(15), [(16, 16), (16, 16)]);
    // A directory's cluster holds 124 slots. The table has 9 clusters by then.
    assert_uses(&empty, &files(125), [(125 + 8 + 1, 125 + 8 + 1); 2]);
}

#[test]
fn an_afs_hole_is_optional_and_a_compressed_chunk_takes_from_one_block_to_eight() {
    let (empty, file) = (model(afs::DOCUMENT, 3 << 20, &[("block-size", "512")]), path("/a"));
    // A third party's root may do without its DHB, but not once it has a file.
    let empty = empty.allowing(Strictness::Reference);
    let sparse = [put("/a", 1), Op::Truncate { path: file, size: 10 * 512 }];
    assert_uses(&empty, &sparse, [(3, 3), (3, 12)]);
    assert_uses(&empty, &[put("/a", 60 * 512)], [(62, 62), (62, 63)]);
    for (len, most) in [(4048, 8), (4048 + 480, 9), (4048 + 481, 10)] {
        let least = u64::div_ceil(len, 4048);
        assert_uses(&empty, &[put("/a", len), set("/a", "compressed")], [(2 + least, 2 + most); 2]);
    }
    // Ten entries fit a DHB, and a third party's empty file may have a DDB.
    assert_uses(&empty, &churn(25, 1), [(1, 1), (1, 4)]);
    // A move of the ninth file fills the DHB for a moment, so a third party may begin the next.
    let files = |count| Vec::from_iter((0..count).map(|index| put(&format!("/{index}"), 0)));
    assert_uses(&empty, &files(9), [(9, 9), (9, 2 * 9 + 1)]);
}

/// `model` with a further file that leaves just `free` blocks.
fn filled(model: &Model, free: u64) -> Model {
    let block = model.edges().file_sizes[0];
    let fill = |blocks| {
        let mut model = model.clone();
        model.apply(&put("/filler", blocks * block)).ok().map(|_| model)
    };
    let mut fuller = (0..=model.usage().free_blocks).rev().filter_map(fill);
    fuller.find(|model| model.usage().free_blocks == free).expect("a size")
}

#[test]
fn only_a_new_exos_kernel_on_a_volume_with_less_than_two_clusters_may_lack_space() {
    let start = after(&model(exos::DOCUMENT, 64 << 10, &[("cluster-size", "1K")]), [put("/a", 1)]);
    let marks = |free| may_lack_space(&filled(&start, free), &set("/a", "kernel"));
    assert_eq!([0, 1, 2, 3].map(marks), [true, true, false, false]);
    let marked = filled(&after(&start.allowing(Strictness::Reference), [set("/a", "kernel")]), 0);
    assert!(!may_lack_space(&marked, &set("/a", "hidden")));
}

#[test]
fn a_kos_bootloader_may_lack_space_only_if_no_run_is_sure_to_hold_it() {
    // 61 sectors of data. With 6 used, the other 55 lie in at most 7 runs, so one has 8.
    let start = after(
        &model(kos::DOCUMENT, 32 << 10, &[("indexes", "8")]),
        [put("/a", 3072), set("/a", "bootloader")],
    );
    assert_eq!(
        [8, 9].map(|sectors| may_lack_space(&start, &put("/a", sectors * 512))),
        [false, true]
    );
    let large = after(&start, [put("/a", 30 * 512)]);
    assert!(!may_lack_space(&large, &put("/b", 1)));
}

#[test]
fn an_afs_move_may_lack_space_only_on_a_full_volume() {
    let start = after(
        &model(afs::DOCUMENT, 3 << 20, &[("block-size", "512")]),
        [put("/a", 1), put("/b", 1)],
    );
    let rename = |to| Op::Rename { from: path("/a"), to: path(to) };
    let [full, nearly] = [0, 1].map(|free| filled(&start, free));
    // The file that it replaces goes last.
    for to in ["/b", "/c"] {
        assert!(may_lack_space(&full, &rename(to)) && !may_lack_space(&nearly, &rename(to)));
    }
}

#[test]
fn the_journal_may_overflow_from_one_block_more_than_it_is_sure_to_hold() {
    // 15 blocks hold 14 records of a block. A new file has an MDB, at worst 2 DHBs, a GBB and
    // the RBB, which leaves 9 DDBs of 60 slots. One that is there has its MDB twice.
    let empty = model(afs::DOCUMENT, 3 << 20, &[("block-size", "512"), ("journal", "8K")]);
    let overflows = |model: &Model, ddbs: u64| may_lack_space(model, &put("/a", ddbs * 60 * 512));
    assert_eq!([9, 10].map(|ddbs| overflows(&empty, ddbs)), [false, true]);
    let small = after(&empty, [put("/a", 0)]);
    assert_eq!([10, 11].map(|ddbs| overflows(&small, ddbs)), [false, true]);

    let large = after(&empty, [put("/a", 1 << 20)]);
    let truncate = |size| Op::Truncate { path: path("/a"), size };
    assert!(
        may_lack_space(&large, &truncate((1 << 20) + 1))
            && !may_lack_space(&large, &truncate(1 << 20))
    );
    assert!(!may_lack_space(&large, &Op::Rename { from: path("/a"), to: path("/b") }));
    assert!(!may_lack_space(&large, &Op::Read { path: path("/a"), offset: 0, length: 1 }));
}

#[test]
fn a_third_party_may_leave_out_attributes_and_keep_any_time_but_not_invent_one() {
    let model = after(
        &model(exos::DOCUMENT, 1 << 20, &[]),
        [put("/a", 5), set("/a", "hidden"), Op::Mkdir { path: path("/d") }],
    );
    let admits = |name: &str, change: &dyn Fn(&mut Stat)| {
        let mut stat = model.stat(&path(name)).unwrap();
        change(&mut stat);
        let allowed =
            |strictness| model.clone().allowing(strictness).allowed(&Op::Stat { path: path(name) });
        BOTH.map(|strictness| allowed(strictness).admit(&Ok(Reply::Stat(stat.clone()))).is_ok())
    };
    let with = |key: &str, value: Value| {
        admits("/a", &|stat| _ = stat.attributes.insert(key.to_owned(), value.clone()))
    };
    assert_eq!(admits("/a", &|_| ()), [true, true]);
    assert_eq!(admits("/a", &|stat| stat.attributes.clear()), [false, true]);
    assert_eq!(admits("/d", &|stat| stat.size = 77), [false, true]);
    assert_eq!(with("modified", Timestamp::from_seconds(9).into()), [false, true]);
    assert_eq!(with("system", false.into()), [false, true]);
    assert_eq!(with("colour", true.into()), [false, true]);
    assert_eq!([with("system", true.into()), with("hidden", false.into())], [[false, false]; 2]);
    assert_eq!(admits("/a", &|stat| stat.size = 6), [false, false]);
    assert_eq!(admits("/a", &|stat| stat.kind = fsref_spec::Kind::Dir), [false, false]);
}

#[test]
fn a_third_party_may_decline_only_what_the_xos_document_lacks() {
    let model = after(&model(xos::DOCUMENT, 4 << 20, &[]), [put("/a.dat", 0)]);
    let words = |text: &[u8]| Op::Append { path: path("/a.dat"), data: text.to_vec().into() };
    let header =
        |text: &str| Op::Set { path: path("/a.dat"), key: "header".to_owned(), value: text.into() };
    let optional =
        [put("/a.txt", 0), words(&[b'x'; 16]), header("a,0123456789abcdef"), header("-1,-1")];
    let required = [
        put("/b.xsm", 0),
        words(&[b'x'; 15]),
        header("0123456789abcde"),
        header("-1,5"),
        header(""),
    ];
    assert!(optional.iter().all(|op| model.is_optional(op)));
    assert!(!required.iter().any(|op| model.is_optional(op)));
    assert!(
        !optional.iter().any(|op| model.clone().allowing(Strictness::Reference).is_optional(op))
    );
}

#[test]
fn a_wrong_answer_is_told_beside_all_that_is_allowed() {
    let mut model = after(
        &model(kos::DOCUMENT, 32 << 10, &[]),
        [Op::Put { path: path("/a"), data: vec![b'a'; 40].into() }],
    );
    let mut wrong = vec![b'a'; 40];
    wrong[3] = b'b';
    let read = Op::Read { path: path("/a"), offset: 0, length: 40 };
    let told = model.judge(&read, &Ok(Reply::Data(wrong.into()))).unwrap_err().to_string();
    assert!(
        told.ends_with(
            "from byte 3 of the read, got \"baaaaaaaaaaaaaaa\", expected \"aaaaaaaaaaaaaaaa\""
        ),
        "{told}"
    );
    let told = model.judge(&put("/a/b", 0), &Ok(Reply::Done)).unwrap_err().to_string();
    assert_eq!(told, "expected \"not a directory\", but got success");
    // A driver that cannot tell why may still only refuse what is to be refused.
    assert!(model.judge(&put("/a/b", 0), &Err(Refusal::Refused)).is_ok());
    assert!(model.judge(&put("/b", 0), &Err(Refusal::Refused)).is_err());
}

#[test]
fn free_counts_must_be_right_and_only_a_third_party_may_leave_out_the_entries() {
    let admits = |profile, change: fn(&mut Usage)| {
        let model = model(profile, 4 << 20, &[]);
        BOTH.map(|strictness| {
            let mut usage = model.usage();
            change(&mut usage);
            model.clone().allowing(strictness).judge(&Op::Statfs, &Ok(Reply::Usage(usage))).is_ok()
        })
    };
    assert_eq!(admits(wlfs::DOCUMENT, |_| ()), [true, true]);
    assert_eq!(admits(xos::DOCUMENT, |usage| usage.free_entries = None), [false, true]);
    assert_eq!(admits(xos::DOCUMENT, |usage| usage.free_entries = Some(63)), [false, false]);
    assert_eq!(admits(xos::DOCUMENT, |usage| usage.free_blocks -= 1), [false, false]);
    assert_eq!(admits(xos::DOCUMENT, |usage| usage.block_size = 512), [false, false]);
}

#[test]
fn a_wrong_listing_or_count_is_told_in_words() {
    let mut model = model(xos::DOCUMENT, 4 << 20, &[]);
    let names = Reply::Names(vec!["a".parse().unwrap(), "b c".parse().unwrap()]);
    let told = model.judge(&Op::List { path: Path::root() }, &Ok(names)).unwrap_err();
    assert_eq!(told.to_string(), r#"expected no names, but got the names "a" "b c""#);
    let told = model.judge(&Op::Statfs, &Ok(Reply::Done)).unwrap_err();
    assert_eq!(
        told.to_string(),
        "expected 432 free blocks of 8192 bytes and 64 free entries, but got success"
    );
}
