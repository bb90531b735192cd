//! Faults in bytes that a reader passes over: repair mends each without loss.

use fsref_impl::{Context, Located};
use fsref_spec::afs::{Fae, MdbHeader};
use fsref_spec::kos::{IndexNode, NodeFlags, NodeId};
use fsref_spec::wlfs::UpstreamClusterHeader;
use fsref_spec::{Rule, Structure, afs, kos, wlfs};

use crate::sample::{Sample, locate};

/// Writes `bytes` at `offset`, which must break `rule`, and repairs that.
fn mend(sample: &Sample, offset: u64, bytes: &[u8], rule: &Rule) {
    let tree = |located: Located| located.open(Context::fixed(0)).unwrap().tree().unwrap().0;
    let image = sample.image.clone();
    image.overwrite(offset, bytes);
    sample.map.reseal(&image, offset);
    let located = locate(&image, sample.profile);
    assert!(
        located.check().unwrap().findings.iter().any(|found| found.rule == rule),
        "{}",
        rule.id
    );
    assert_eq!(located.repair().unwrap().remaining.findings, []);
    assert_eq!(tree(located), tree(locate(&sample.image, sample.profile)));
}

#[test]
fn afs_first_group_and_root() {
    let sample = Sample::new(afs::DOCUMENT, "2100K label=disk", "put /a text:a");
    let (root, label) = (sample.all::<MdbHeader>().next(), sample.all::<Fae>().next());
    mend(&sample, sample.named("RBB").next().unwrap().offset, &[1], afs::rules::USED_MARKED_FREE);
    mend(&sample, MdbHeader::parent.at(root.unwrap().at), &[99], afs::rules::PARENT_WRONG);
    mend(&sample, Fae::hash.at(label.unwrap().at), &[0; 4], afs::rules::HASH_WRONG);
}

#[test]
fn kos_stray_fragment_is_held_to_the_rules_of_every_node() {
    let sample = Sample::new(kos::DOCUMENT, "32K", "put /a text:a");
    let file = sample.all::<IndexNode>().last().unwrap();
    let stray = IndexNode {
        id: NodeId(50),
        parent: NodeId(99),
        flags: NodeFlags(26),
        ..Default::default()
    };
    for (field, value, rule) in [
        (IndexNode::id, file.get(IndexNode::id), kos::rules::DUPLICATE_ID),
        (IndexNode::flags, 26 | 32, kos::rules::UNKNOWN_FLAGS),
        (IndexNode::reserved, 1, kos::rules::RESERVED_NOT_ZERO),
    ] {
        let mut bytes = stray.encode();
        bytes[field.offset as usize..][..field.size].copy_from_slice(&field.encode(value));
        mend(&sample, file.at + IndexNode::SIZE, &bytes, rule);
    }
}

#[test]
fn wlfs_upstream_file_behind_a_removed_slot_is_not_freed() {
    let sample = Sample::new(wlfs::UPSTREAM, "64K", "create /gone; put /a text:a; unlink /gone");
    let root = sample.all::<UpstreamClusterHeader>().find(|header| header.is_root()).unwrap();
    let eof = UpstreamClusterHeader::eof;
    mend(&sample, eof.at(root.at), &eof.encode(UpstreamClusterHeader::SIZE), wlfs::rules::ORPHAN);
}
