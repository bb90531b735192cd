//! What AFS and EXOS volumes say of themselves: their options, label and longest name.

use std::sync::Arc;

use fsref_impl::{Context, Located, MemoryDevice};
use fsref_spec::Value;

use crate::image::{Image, blueprint};

#[test]
fn an_option_shows_in_the_properties_only_if_it_was_given() {
    let cases = [
        ("afs 3M", "udb=true", "udb", Value::from(true)),
        ("exos 1M", "password=x", "has-password", true.into()),
        ("exos 1M", "security=true", "has-security-info", true.into()),
        ("exos 1M", "bad-clusters=20-22", "bad-clusters", 3u64.into()),
    ];
    for (mkfs, option, key, value) in cases {
        let [without, with] = ["", option].map(|option| {
            Image::new(&format!("{mkfs} {option}")).volume.properties().unwrap().remove(key)
        });
        assert_ne!(without, with, "{option}");
        assert_eq!(with, Some(value));
    }
}

#[test]
fn an_exos_label_is_utf_16_if_it_must_be_or_that_is_asked_for() {
    for (label, forced, stored) in
        [("ab", false, b"ab\0\0"), ("ab", true, b"a\0b\0"), ("éb", false, b"\xE9\0b\0")]
    {
        let mut blueprint = blueprint(&format!("exos 1M unicode-label={forced}"));
        blueprint.label = Some(label.to_owned());
        let device = Arc::new(MemoryDevice::new(blueprint.size));
        Located::format(device.clone(), &blueprint, Context::fixed(0)).unwrap();
        assert_eq!(device.bytes(1024 + 56, 1), [u8::from(stored[1] == 0)]);
        assert_eq!(device.bytes(1024 + 128, 4), stored);
    }
}

#[test]
fn the_longest_name_is_that_which_the_page_gives() {
    let longest = ["afs 3M", "exos 1M"].map(|mkfs| Image::new(mkfs).volume.longest_name());
    assert_eq!(longest, [255, 127]);
}
