//! The records of the AFS journal, which the map does not know: only sound ones are replayed.

use fsref_impl::{Context, MemoryDevice};
use fsref_spec::afs::extensions::{JournalHeader, JournalRecord};
use fsref_spec::afs::rules::{JOURNAL_DAMAGED, JOURNAL_PENDING};
use fsref_spec::afs::{DOCUMENT, name_hash as crc32};
use fsref_spec::{Rule, Structure};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::sample::{Sample, locate};

fn sample() -> Sample {
    Sample::new(DOCUMENT, "2100K journal=8K", "put /a text:old")
}

fn record(offset: u64, data: &[u8]) -> Vec<u8> {
    [&JournalRecord { offset, length: data.len() as u64 }.encode(), data].concat()
}

/// A record that changes what `/a` holds.
fn rewrite(sample: &Sample) -> Vec<u8> {
    record(sample.named("content").next().unwrap().offset, b"new")
}

fn waiting(sample: &Sample, records: &[u8], checksum: u32) -> MemoryDevice {
    let (image, at) = (sample.image.clone(), sample.all::<JournalHeader>().next().unwrap().at);
    let idle = JournalHeader::decode(&image.bytes(at, 512)).unwrap();
    image.overwrite(at, &JournalHeader { length: records.len() as u64, checksum, ..idle }.encode());
    image.overwrite(at + 512, records);
    sample.map.reseal(&image, at);
    image
}

/// What the checker says, and what `/a` holds after a repair. A reader must see the same before it.
fn outcome(image: &MemoryDevice) -> (Vec<&'static Rule>, Vec<u8>) {
    let located = locate(image, DOCUMENT);
    let read = || located.open(Context::fixed(0))?.get(&"/a".parse().unwrap());
    let rules = located.check().unwrap().findings.iter().map(|finding| finding.rule).collect();
    let before = read().unwrap();
    assert_eq!(located.repair().unwrap().remaining.findings, []);
    assert_eq!(read().unwrap(), before);
    (rules, before)
}

#[test]
fn records_that_fail_their_checksum_are_not_replayed() {
    let sample = sample();
    let records = rewrite(&sample);
    let sound = waiting(&sample, &records, crc32(&records));
    assert_eq!(outcome(&sound), (vec![JOURNAL_PENDING], b"new".to_vec()));

    let mut changed = records.clone();
    *changed.last_mut().unwrap() ^= 1;
    let damaged =
        [(&changed, crc32(&records)), (&records, crc32(&records) ^ 1 << 31), (&records, 0)];
    for (records, checksum) in damaged {
        let image = waiting(&sample, records, checksum);
        assert_eq!(outcome(&image), (vec![JOURNAL_DAMAGED], b"old".to_vec()));
    }
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_wrong_bit_anywhere_in_the_records_keeps_all_from_being_replayed(
        more in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..300), 0..4),
        (byte, bit) in (any::<prop::sample::Index>(), 0..8),
    ) {
        let sample = sample();
        let free = sample.named("free space").next().unwrap().offset;
        let mut records = rewrite(&sample);
        records.extend(more.iter().flat_map(|data| record(free, data)));
        let checksum = crc32(&records);
        prop_assert_eq!(outcome(&waiting(&sample, &records, checksum)).1, b"new");
        *byte.get_mut(&mut records) ^= 1u8 << bit;
        prop_assert_eq!(outcome(&waiting(&sample, &records, checksum)), (vec![JOURNAL_DAMAGED], b"old".to_vec()));
    }
}

#[test]
fn one_record_out_of_bounds_keeps_all_from_being_replayed() {
    let sample = sample();
    let journal = sample.named("journal").next().unwrap().range();
    let (start, end) = (sample.offset(1), sample.offset(sample.end()));
    let unchanged = |offset| record(offset, &sample.image.bytes(offset, 2));
    let behind_rewrite = |second: &[u8]| {
        let records = [&rewrite(&sample), second].concat();
        outcome(&waiting(&sample, &records, crc32(&records)))
    };
    for offset in [start, journal.start - 2, journal.end, end - 2] {
        let expected = (vec![JOURNAL_PENDING], b"new".to_vec());
        assert_eq!(behind_rewrite(&unchanged(offset)), expected, "{offset}");
    }
    let outside = [0, start - 1, journal.start - 1, journal.end - 1, end - 1].map(unchanged);
    let cut = [17, 15].map(|len| unchanged(start)[..len].to_vec());
    for second in outside.into_iter().chain(cut).chain([record(u64::MAX, b"xx")]) {
        assert_eq!(behind_rewrite(&second), (vec![JOURNAL_DAMAGED], b"old".to_vec()), "{second:?}");
    }
}

#[test]
fn records_may_fill_the_journal_and_no_more() {
    let sample = sample();
    let free = sample.named("free space").next().unwrap().offset;
    for (room, rule, content) in [(7680, JOURNAL_PENDING, b"new"), (7681, JOURNAL_DAMAGED, b"old")]
    {
        let mut filler = vec![0; room - rewrite(&sample).len() - JournalRecord::LAYOUT.size];
        // The byte behind the journal stays as it is, so that only the length is wrong.
        let behind = sample.named("journal").next().unwrap().range().end;
        *filler.last_mut().unwrap() = sample.image.bytes(behind, 1)[0];
        let records = [rewrite(&sample), record(free, &filler)].concat();
        let image = waiting(&sample, &records, crc32(&records));
        assert_eq!(outcome(&image), (vec![rule], content.to_vec()));
    }
}
