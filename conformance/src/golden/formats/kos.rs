//! Golden images of kOS.FS.

use fsref_impl::Placement;
use fsref_spec::kos::{Header, IndexNode as Node, rules};
use fsref_spec::{Dialect, Structure};

use super::super::editor::Editor;
use super::super::recipe::{Front, Recipe, invalid, valid};
use super::Cookbook;

pub(super) const COOKBOOK: Cookbook = Cookbook {
    format: "kos",
    smallest_blocks: "",
    optional_shapes: &["fragments-"],
    recipes: || [shapes(), faults()].concat(),
};

const TREE: &str = "mkdir /d; put /a lines:1:700; put /d/b lines:2:1500; create /e";
const BOOTABLE: &str = "put /first lines:2:600; put /a lines:1:700; set /a bootloader=true";

fn shapes() -> Vec<Recipe> {
    vec![
        valid("shapes", "ids-out-of-order", "IDs are large, and fall from slot to slot.", TREE)
            .edited(|e| {
                for (path, id) in
                    [("/d", 4_000_000_000), ("/a", 70_000), ("/d/b", 65_536), ("/e", 2)]
                {
                    e.of::<Node>(path).set(Node::id, id);
                }
                e.of::<Node>("/d/b").set(Node::parent, 4_000_000_000)
            }),
        valid("shapes", "child-before-parent", "A file's node lies before its directory's.", TREE)
            .edited(|e| swap(e, "/d", "/d/b")),
        valid("shapes", "root-not-first", "The root's node is not in the first slot.", TREE)
            .edited(|e| swap(e, "/", "/e"))
            .optional(),
        valid(
            "garbage",
            "garbage-in-unused-nodes",
            "Nodes without the valid flag hold names and extents.",
            TREE,
        )
        .edited(|e| {
            let (file, spare) = (e.of::<Node>("/a"), e.of::<Node>("/e").plus(Node::SIZE));
            spare.write(&file.bytes(Node::SIZE));
            spare.set(Node::flags, 24)
        }),
        valid(
            "garbage",
            "garbage-in-unused-fields",
            "An empty file has an extent without the flag for it, and bytes behind its name.",
            TREE,
        )
        .edited(|e| {
            e.of::<Node>("/e").text(Node::name, b"e\0garbage");
            e.of::<Node>("/e").set(Node::sector_count, 9)
        }),
        valid(
            "fragments",
            "fragments-slots-reversed",
            "The fragments' slots are in the opposite order to their IDs.",
            "put /a lines:1:1500",
        )
        .placed(Placement::Scattered)
        .optional()
        .edited(|e| {
            let nodes = e.all::<Node>("/a");
            let [first, second] = [1, 2].map(|index| nodes[index].bytes(Node::SIZE));
            nodes[1].write(&second);
            nodes[2].write(&first)
        }),
        valid(
            "geometries",
            "bitmap-one-sector",
            "4096 data sectors fill the bitmap's one sector.",
            TREE,
        )
        .with("indexes=8")
        .at_least(4099 * 512),
        valid(
            "geometries",
            "bitmap-two-sectors",
            "4097 data sectors need a second bitmap sector.",
            TREE,
        )
        .with("indexes=8")
        .at_least(4101 * 512),
        Recipe {
            front: Front::BootSector,
            ..valid(
                "partitions",
                "behind-boot-sector",
                "A bootable disk: one boot sector, then the volume.",
                BOOTABLE,
            )
            .optional()
        },
    ]
}

fn swap(editor: &Editor, a: &str, b: &str) -> u64 {
    let (a, b) = (editor.of::<Node>(a), editor.of::<Node>(b));
    let bytes = a.bytes(Node::SIZE);
    a.write(&b.bytes(Node::SIZE));
    b.write(&bytes)
}

fn faults() -> Vec<Recipe> {
    vec![
        invalid(rules::UNKNOWN_VERSION, "The major version is 2.", TREE, |e| {
            e.of::<Header>("").set(Header::major_version, 2)
        }),
        invalid(rules::IMPOSSIBLE_GEOMETRY, "The sector count leaves no data area.", TREE, |e| {
            e.of::<Header>("").set(Header::sector_count, 3)
        }),
        invalid(rules::VOLUME_EXCEEDS_IMAGE, "The image is one sector short.", TREE, |e| {
            e.cut(512);
            Header::sector_count.offset
        })
        .at_least(16 << 10),
        invalid(
            rules::INDEX_COUNT_TOO_HIGH,
            "The index count reaches into the bitmap.",
            TREE,
            |e| e.of::<Header>("").add(Header::index_count, 8),
        ),
        invalid(rules::INDEX_COUNT_TOO_LOW, "The index count is one too low.", TREE, |e| {
            e.of::<Header>("").add(Header::index_count, -1)
        }),
        invalid(
            rules::BITMAP_TOO_SMALL,
            "There is one data sector more than the bitmap has bits.",
            TREE,
            |e| {
                e.image.resize(4100 * 512);
                e.of::<Header>("").add(Header::sector_count, 1)
            },
        )
        .with("indexes=8")
        .at_least(4099 * 512),
        invalid(rules::BITMAP_SIZE_WRONG, "The bitmap's byte size is one too high.", TREE, |e| {
            e.of::<Header>("").add(Header::bitmap_bytes, 1)
        }),
        invalid(rules::RESERVED_NOT_ZERO, "A node's reserved bytes are not zero.", TREE, |e| {
            e.of::<Node>("/a").set(Node::reserved, 1)
        }),
        invalid(rules::ROOT_MISSING, "The root's node is not valid.", "", |e| {
            e.of::<Node>("/").write(&[0; 64])
        }),
        invalid(
            rules::DUPLICATE_ID,
            "Two files have one ID.",
            "put /a lines:1:9; put /b lines:2:9",
            |e| e.of::<Node>("/b").add(Node::id, -1),
        ),
        invalid(rules::UNKNOWN_FLAGS, "A node has flag 32.", TREE, |e| {
            e.of::<Node>("/a").add(Node::flags, 32)
        }),
        invalid(rules::ORPHAN, "A file's parent does not exist.", TREE, |e| {
            e.of::<Node>("/a").set(Node::parent, 99)
        }),
        invalid(
            rules::ORPHAN,
            "Two directories are each other's parent.",
            "mkdir /d; mkdir /d/e",
            |e| e.of::<Node>("/d").set(Node::parent, 3),
        )
        .named("cycle"),
        invalid(
            rules::STRAY_FRAGMENT,
            "A node without a name has a parent that does not exist.",
            TREE,
            |e| {
                e.of::<Node>("/e").text(Node::name, b"");
                e.of::<Node>("/e").set(Node::parent, 99)
            },
        ),
        invalid(rules::INVALID_NAME, "A name fills its field and has no NUL.", TREE, |e| {
            e.of::<Node>("/a").text(Node::name, &[b'n'; 32])
        }),
        invalid(rules::INVALID_NAME, "A name leads out of its directory.", TREE, |e| {
            e.of::<Node>("/a").text(Node::name, b"../escaped")
        })
        .named("slash"),
        invalid(rules::DUPLICATE_NAME, "Two files in the root are called a.", TREE, |e| {
            e.of::<Node>("/e").text(Node::name, b"a")
        }),
        invalid(
            rules::EXTENT_OUT_OF_RANGE,
            "An extent begins far past the data area.",
            TREE,
            |e| e.of::<Node>("/a").set(Node::first_sector, 0xFFFF_FFFF),
        ),
        invalid(rules::LENGTH_EXCEEDS_EXTENTS, "A file of two sectors claims 4 GiB.", TREE, |e| {
            e.of::<Node>("/a").set(Node::length, 0xFFFF_FFFF)
        }),
        invalid(
            rules::CROSS_LINK,
            "Two files share a sector.",
            "put /a lines:1:700; put /b lines:2:700",
            |e| e.of::<Node>("/b").add(Node::first_sector, -1),
        ),
        invalid(rules::USED_MARKED_FREE, "The first sector of a file is marked free.", TREE, |e| {
            e.area("bitmap", "").flip(0x80)
        }),
        invalid(rules::LEAK, "A free sector is marked used.", TREE, |e| {
            e.area("bitmap", "").plus(1).flip(0x80)
        })
        .at_least(16 << 10),
        invalid(rules::STRAY_BITS, "A bit past the last data sector is set.", TREE, |e| {
            e.area("bitmap", "").plus(100).flip(1)
        }),
        invalid(rules::BOOTLOADER_MISSING, "The bootloader's ID is no node's.", BOOTABLE, |e| {
            e.of::<Header>("").set(Header::bootloader, 99)
        }),
        invalid(
            rules::BOOTLOADER_FRAGMENTED,
            "The bootloader is in two extents.",
            "put /a lines:1:700",
            |e| {
                e.of::<Header>("").set(Header::bootloader, 2);
                Node::flags.at(e.of::<Node>("/a").at)
            },
        )
        .placed(Placement::Scattered)
        .only(Dialect::Document),
        invalid(
            rules::BOOTLOADER_EXTENT_WRONG,
            "The header gives the wrong first sector for the bootloader.",
            BOOTABLE,
            |e| e.of::<Header>("").add(Header::bootloader_sector, -1),
        )
        .only(Dialect::Upstream),
    ]
}
