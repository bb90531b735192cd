//! The settings that a rebuild copies from an EXOS XFS volume.

use fsref_spec::exos::{
    BootRecord, FileRecord, NameFormat, PageEntry, SUPERBLOCK_OFFSET, Superblock,
};
use fsref_spec::{Dialect, Field, Structure, Value};

use super::Head;
use super::pages::Pages;
use crate::Result;
use crate::interface::driver::attributes;
use crate::interface::settings::VolumeSettings;
use crate::storage::space::Runs;
use crate::storage::store::Store;

pub(super) fn bad_clusters(store: &mut Store, head: &Head) -> Result<Runs> {
    let first = Head::pointer(Superblock::bad_clusters, head.superblock.bad_clusters);
    if first.to.0 == 0 { Ok(Runs::default()) } else { Ok(Pages::follow(store, head, first)?.data) }
}

pub(super) fn of(store: &mut Store, head: &Head) -> Result<VolumeSettings> {
    let superblock: Superblock = store.load(SUPERBLOCK_OFFSET)?;
    let bad_blocks = bad_clusters(store, head)?;
    // The exact bytes come with the fields.
    let text = |bytes: &[u8]| {
        Value::from(String::from_iter(bytes.utf8_chunks().map(|chunk| chunk.valid())))
    };
    let has_unicode_label = superblock.volume_name_format == NameFormat::UNICODE;
    let is_moved = superblock.bitmap.wide() != head.geometry.allocatable().start;
    let bitmap = is_moved.then(|| ("bitmap-at", superblock.bitmap.wide().0.into()));
    let geometry = [
        ("cluster-size", head.geometry.cluster_size.into()),
        ("security", (superblock.security.0 != 0).into()),
        ("unicode-label", has_unicode_label.into()),
    ];
    let mut options = attributes([
        ("max-mounts", u64::from(superblock.max_mounts).into()),
        ("password", text(superblock.password.text())),
    ]);
    options.insert("creator".to_owned(), text(superblock.creator.text()));
    let range = |field: Field| field.offset..field.offset + field.size as u64;
    let boot_code = match head.geometry.dialect {
        Dialect::Document => Vec::from_iter(std::iter::once(0..BootRecord::signature.offset)),
        Dialect::Upstream => {
            [BootRecord::jump, BootRecord::unused, BootRecord::code].map(range).into()
        }
    };
    Ok(VolumeSettings {
        geometry: attributes(geometry.into_iter().chain(bitmap)),
        options,
        bad_blocks,
        boot_code,
        end_mark: Some((FileRecord::LAYOUT, FileRecord::first_page, PageEntry::END.0.into())),
        shown_fields: vec![
            (Superblock::LAYOUT, Superblock::password),
            (Superblock::LAYOUT, Superblock::creator),
            (Superblock::LAYOUT, Superblock::mounts),
            (FileRecord::LAYOUT, FileRecord::attributes),
            (FileRecord::LAYOUT, FileRecord::security),
        ],
        ..VolumeSettings::default()
    })
}
