//! Each time lies in its own field, in its format's encoding.

use fsref_spec::{Refusal, Timestamp, Value};
use pretty_assertions::assert_eq;
use proptest::prelude::*;

use crate::afs_blocks::Blocks;
use crate::image::{Image, refusal, small};
use crate::{path, seeded};

const FILE: &str = "/the-file";
const KEYS: [&str; 3] = ["created", "modified", "accessed"];
const PROFILES: [&str; 5] = ["exos", "exos-upstream", "wlfs", "wlfs-upstream", "afs"];

/// The fields for as many of [`KEYS`] as the format has.
fn stored(image: &Image) -> Vec<u64> {
    let name = image.find(FILE);
    let (start, offsets, width): (u64, &[u64], u64) =
        match image.located.profile().to_string().as_str() {
            "wlfs" => (name, &[24, 28], 4),
            "wlfs-upstream" => (name, &[20, 24], 4),
            "afs" => (Blocks::of(image).attribute(FILE, 2).expect("a TAE").start, &[0, 8, 16], 8),
            _ => (name - 128, &[8, 24, 16], 8),
        };
    offsets.iter().map(|offset| image.number(start + offset, width)).collect()
}

/// A time as text, as seconds since 1970, and as EXOS packs it.
#[derive(Clone, Debug)]
struct Moment {
    text: String,
    seconds: u64,
    packed: u64,
}

impl Moment {
    fn field(&self, profile: &str) -> u64 {
        if profile.starts_with("exos") { self.packed } else { self.seconds }
    }

    fn read_back(&self, profile: &str) -> Value {
        let whole = format!("{}Z", &self.text[..19]);
        if profile.starts_with("exos") { self.text.clone() } else { whole }.into()
    }
}

/// January of the years to 2100, in which counting days takes only the rule of four.
fn moment() -> impl Strategy<Value = Moment> {
    let parts = (1970..=2100u64, 1..=31u64, 0..24u64, 0..60u64, 0..60u64, 1..1000u64);
    parts.prop_map(|(year, day, hour, minute, second, milli)| {
        let days = (year - 1970) * 365 + (year - 1969) / 4 + day - 1;
        Moment {
            text: format!("{year}-01-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}Z"),
            seconds: days * 86_400 + hour * 3600 + minute * 60 + second,
            packed: year
                | 1 << 22
                | day << 26
                | hour << 32
                | minute << 38
                | second << 44
                | milli << 50,
        }
    })
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn the_clock_and_set_reach_the_right_fields(
        (made, changed) in (moment(), moment()),
        chosen in [moment(), moment(), moment()],
    ) {
        for profile in PROFILES {
            let mut image = Image::new(&small(profile.parse()?));
            image.volume.context().now = made.text.parse()?;
            image.put(FILE, b"first");
            let mut expected = vec![made.field(profile); if profile.starts_with("wlfs") { 2 } else { 3 }];
            prop_assert_eq!(&stored(&image), &expected, "{}", profile);

            image.volume.context().now = changed.text.parse()?;
            image.volume.get(&path(FILE))?;
            image.volume.write(&path(FILE), 0, b"again")?;
            expected[1] = changed.field(profile);
            prop_assert_eq!(&stored(&image), &expected, "{}", profile);

            for (index, moment) in chosen.iter().enumerate().take(expected.len()) {
                image.set(FILE, KEYS[index], moment.text.clone());
                expected[index] = moment.field(profile);
                prop_assert_eq!(&stored(&image), &expected, "{}", profile);
                prop_assert_eq!(image.attribute(FILE, KEYS[index]), Some(moment.read_back(profile)));
            }
        }
    }
}

#[test]
fn the_first_and_last_second_are_stored_and_the_next_refused() {
    let new_year = 1 << 22 | 1 << 26;
    let last = 4_194_303 | 12 << 22 | 31 << 26 | 23 << 32 | 59 << 38 | 59 << 44;
    for (format, seconds, field, outward) in [
        ("exos", -62_167_219_200, new_year, -1),
        ("exos", 132_297_282_719_999, last, 1),
        ("wlfs", 0, 0, -1),
        ("wlfs", 0xFFFF_FFFF, 0xFFFF_FFFF, 1),
        ("afs", 0, 0, -1),
    ] {
        for profile in PROFILES.into_iter().filter(|profile| profile.starts_with(format)) {
            let mut image = Image::new(&small(profile.parse().unwrap()));
            image.volume.context().now = Timestamp::from_seconds(1);
            image.put(FILE, b"");
            for (index, key) in KEYS.into_iter().enumerate().take(stored(&image).len()) {
                image.set(FILE, key, Timestamp::from_seconds(seconds));
                let beyond = Timestamp::from_seconds(seconds + outward).into();
                let refused = refusal(image.volume.set(&path(FILE), &[(key, beyond)]));
                assert_eq!(refused, Some(Refusal::InvalidValue), "{profile} {key} {seconds}");
                assert_eq!(stored(&image)[index], field, "{profile} {key} {seconds}");
            }
        }
    }
}

#[test]
fn a_clock_beyond_a_field_does_not_wrap() {
    for (profile, seconds, field) in [
        ("wlfs", -5, 0),
        ("wlfs", (1 << 32) + 5, 0xFFFF_FFFF),
        ("afs", -5, 0),
        ("afs", (1 << 32) + 5, (1 << 32) + 5),
        ("exos", 1 << 50, 0),
    ] {
        let mut image = Image::new(&small(profile.parse().unwrap()));
        image.volume.context().now = Timestamp::from_seconds(seconds);
        image.put(FILE, b"");
        assert_eq!(stored(&image)[..2], [field; 2], "{profile} {seconds}");
    }
}
