//! The blocks that AFS counts: on the volume, in a quota and in its journal.

use fsref_model::{Model, Strictness};
use fsref_spec::afs::extensions::KeyTest;
use fsref_spec::afs::{self, AttributeHeader, Eae, Fae, Tae};
use fsref_spec::{Blueprint, Caller, Op, Path, Refusal, Structure, Value};
use pretty_assertions::assert_eq;

fn path(text: &str) -> Path {
    text.parse().expect("a plain path")
}

fn create(name: &str) -> Op {
    Op::Create { path: path(name) }
}

fn set(name: &str, key: &str, value: impl Into<Value>) -> Op {
    Op::Set { path: path(name), key: key.to_owned(), value: value.into() }
}

/// An attribute entry of an undefined type with a body of `len` bytes.
fn extra(name: &str, len: u64) -> Op {
    set(name, "extra", format!("7:{}", "ab".repeat(len as usize)))
}

/// A volume of 32 groups of 512-byte blocks, with a UDB, after `ops`.
fn volume(journal_blocks: u64, ops: &[Op]) -> Model {
    let blueprint = Blueprint::new(afs::DOCUMENT, 64 << 20)
        .with("block-size", "512")
        .and_then(|blueprint| blueprint.with("udb", "true"))
        .and_then(|blueprint| blueprint.with("journal", &(journal_blocks * 512).to_string()));
    let model = Model::new(&blueprint.expect("options")).expect("a model");
    let mut model = model.allowing(Strictness::Reference);
    ops.iter().for_each(|op| _ = model.apply(op).expect("a success"));
    model
}

fn taken(ops: &[Op]) -> u64 {
    volume(0, &[]).usage().free_blocks - volume(0, ops).usage().free_blocks
}

fn refusals(model: &Model, op: &Op) -> Vec<Refusal> {
    model.allowed(op).refusals().collect()
}

#[test]
fn attributes_fill_an_mdb_to_its_last_byte_before_they_open_another() {
    // An MDB has 460 bytes for entries. A file has a name and times, and here one entry more.
    let plain = 460 - 3 * AttributeHeader::SIZE - Fae::SIZE - Tae::SIZE;
    assert_eq!([plain, plain + 1].map(|len| taken(&[create("/a"), extra("/a", len)])), [1, 2]);

    let encrypted = plain - AttributeHeader::SIZE - Eae::SIZE - KeyTest::SIZE;
    let mdbs = |len| {
        let caller = Caller::default().knowing("secret");
        taken(&[
            Op::Become { caller },
            create("/a"),
            set("/a", "encrypted", true),
            extra("/a", len),
        ])
    };
    assert_eq!([encrypted, encrypted + 1].map(mdbs), [1, 2]);
}

#[test]
fn a_journal_is_sure_to_do_once_it_holds_every_block_that_could_change() {
    // The root's quota has 20 QCBs of 6 entries.
    let users = Vec::from_iter((1..=120).map(|id| format!("user:{id}")));
    let tree = [
        set("/", "quota", users.join(",")),
        Op::Mkdir { path: path("/d") },
        create("/d/listed"),
        set("/d/listed", "acl", "everyone:r"),
        create("/d/plain"),
        create("/f"),
    ];
    // The terms are the node's MDBs and DDBs, and the access lists below it, before and after;
    // the QCBs and DHBs above; and a GBB for each block that the node may hold, and two more.
    for (op, terms) in [
        (create("/new"), [1, 0, 20 + 2, 2 + 2]),
        (Op::Append { path: path("/f"), data: [1].into() }, [1 + 2, 0, 20, 2 + 3 + 2]),
        (set("/d", "created", "5"), [1 + 1, 1 + 1, 20, 2 + 2 + 2]),
        (Op::Rename { from: path("/d"), to: path("/e") }, [1 + 1, 1 + 1, 2 * (20 + 2), 2 + 2 + 2]),
    ] {
        // With the RBB and the UDB, each is a record of 16 + 512 bytes behind the journal's header.
        let records = terms.iter().sum::<u64>() + 2;
        let enough = 1 + (records * 528).div_ceil(512);
        let found = [enough - 1, enough].map(|blocks| refusals(&volume(blocks, &tree), &op));
        assert_eq!(found, [vec![Refusal::NoSpace], vec![]], "{op:?}");
    }
}

#[test]
fn the_root_has_a_name_in_its_mdb_only_if_the_volume_has_a_label() {
    let further_mdbs = |label| {
        let blueprint = Blueprint::new(afs::DOCUMENT, 3 << 20).labelled(label).unwrap();
        let mut model = Model::new(&blueprint).unwrap();
        let free = model.usage().free_blocks;
        model.apply(&extra("/", 460 - 2 * AttributeHeader::SIZE - Tae::SIZE)).unwrap();
        free - model.usage().free_blocks
    };
    assert_eq!(["", "disk"].map(further_mdbs), [0, 1]);
}

#[test]
fn a_byte_anywhere_in_a_hole_takes_its_block_and_unpacking_fills_all_holes() {
    let blueprint = Blueprint::new(afs::DOCUMENT, 8 << 20).with("block-size", "1K").unwrap();
    let mut model = Model::new(&blueprint).unwrap();
    let free = model.usage().free_blocks;
    let mut taken_after = |ops: [Op; 2]| {
        ops.iter().for_each(|op| _ = model.apply(op).unwrap());
        free - model.usage().free_blocks
    };
    // The first count has the root's DHB, the file's MDB and its DDB.
    let write = Op::Write { path: path("/a"), offset: 4095, data: [1].into() };
    assert_eq!(taken_after([create("/a"), write]), 3 + 1);
    assert_eq!(taken_after([true, false].map(|on| set("/a", "compressed", on))), 3 + 4);
}

#[test]
fn a_quota_may_begin_past_its_limits_and_then_refuses_only_a_rise() {
    let put = |len| Op::Put { path: path("/a"), data: vec![1; len].into() };
    let model = volume(0, &[put(513), create("/b"), set("/", "quota", "everyone:files=1:hard=1")]);
    assert_eq!(refusals(&model, &put(1024)), []);
    for op in [put(1025), create("/c")] {
        assert_eq!(refusals(&model, &op), [Refusal::QuotaExceeded], "{op:?}");
    }
}
