//! The code slots of an eXpFS disk.

use fsref_spec::expfs::Machine;
use pretty_assertions::assert_eq;

use crate::range;

#[test]
fn each_slot_has_its_two_blocks_and_its_address() {
    for (name, first, base) in [
        ("os", 0, Some(512)),
        ("init", 7, None),
        ("shell", 9, None),
        ("idle", 11, None),
        ("library", 13, None),
        ("exhandler", 15, Some(1024)),
        ("timer", 17, Some(2048)),
        ("disk", 19, Some(3072)),
        ("console", 21, Some(4096)),
        ("int4", 23, Some(5120)),
        ("int18", 51, Some(19_456)),
        ("module0", 53, Some(20_480)),
        ("module7", 67, Some(27_648)),
        ("os-secondary", 512, Some(65_536)),
        ("int19", 514, Some(66_560)),
        ("module8", 516, Some(67_584)),
        ("module11", 522, Some(70_656)),
    ] {
        let slot = Machine::Nexsm.slot(name).unwrap();
        assert_eq!((range(slot.blocks), slot.base), (first..first + 2, base), "{name}");
        assert_eq!(Machine::Xsm.slot(name), (first < 512).then_some(slot), "{name}");
    }
    assert_eq!(["int3", "int20", "module12"].map(|name| Machine::Nexsm.slot(name)), [None; 3]);
}
