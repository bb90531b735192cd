//! The codecs of AFS. A block's size is a parameter, so each block is a header and a row of
//! entries.

use alloc::string::String;

use crate::{Block, Bytes, Reserved, Text};

structures! {
    /// The first 512 bytes of the volume.
    pub struct FirstSector {
        /// Boot code.
        boot_code: Bytes<496>,
        /// The sector of the disk at which the volume begins. It shifts nothing.
        volume_offset: u64,
        /// `AFS` and a NUL, or `FOLI`.
        signature: Text<4>,
        /// The sectors in front of block 0, this one included.
        reserved_sectors: u16,
        /// The bytes 55 AA.
        boot_signature: u16,
    }

    /// The start of the root descriptor block and of each of its copies.
    pub struct Rdb {
        /// The length of the volume in sectors, the reserved ones included.
        sector_count: u64,
        /// The whole blocks behind the reserved sectors.
        block_count: u64,
        /// Any number that keeps a block within 64 KiB.
        sectors_per_block: u8,
        /// How many blocks, from block 0, hold this same RDB.
        copies: u8,
        /// 512, 1024, 2048 or 4096.
        sector_size: u16,
        /// None is defined.
        flags: u32,
        /// The MDB of the root directory.
        root: Block,
        /// The UDB, or 0.
        udb: Block,
        /// The first block of the journal, or 0.
        journal: Block,
        /// The first RBB.
        rbb: Block,
        /// The GBB of group 0.
        first_gbb: Block,
        /// The volume's identity, in the order in which it is written as text.
        uuid: Bytes<16>,
        /// Who formatted the volume.
        os: Text<16>,
        /// 1.
        version: u16,
    }

    /// The start of a metadata block.
    pub struct MdbHeader {
        /// The MDB of its directory; 0 for the root. In a further MDB, the first of its chain.
        parent: Block,
        /// The MDB in which the attributes go on, or 0.
        next: Block,
        /// Bit 0: a directory.
        flags: MdbFlags,
        /// Bit t − 1 is set if the chain has an attribute of type t.
        presence: u32,
        /// The length of a file; 0 for a directory.
        size: u64,
        /// A directory's first DHB or a file's first DDB; 0 if it is empty and has none.
        content: Block,
        /// Zero.
        reserved: Reserved<8>,
    }

    /// The start of an attribute entry.
    pub struct AttributeHeader {
        /// The bytes of the entry, these 8 included.
        length: u32,
        /// Its type; 0 ends the list in this block.
        kind: AttributeType,
        /// Zero.
        reserved: Reserved<3>,
    }

    /// The body of a filename attribute, type 1.
    pub struct Fae {
        /// The CRC-32 of the name.
        hash: u32,
        /// Zero.
        reserved: Reserved<4>,
        /// The bytes in the name.
        length: u8,
        /// The name, padded with zeroes.
        name: Text<255>,
    }

    /// The body of a timestamp attribute, type 2.
    pub struct Tae {
        /// When it was made, in seconds since 1970.
        created: u64,
        /// When its content last changed.
        modified: u64,
        /// When it was last read.
        accessed: u64,
    }

    /// The start of the body of an encryption attribute, type 5. Test data follows.
    pub struct Eae {
        /// 0 for none; 0x80 is ours.
        algorithm: u8,
        /// Zero.
        reserved: Reserved<15>,
    }

    /// The body of a compression attribute, type 6.
    pub struct Cae {
        /// 0 for none; 0x80 is ours.
        algorithm: u8,
        /// Zero. A reader does not count on its being there.
        padding: Reserved<15>,
    }

    /// The body of a permission (type 3) or quota (type 4) attribute, and each slot of a DDB.
    pub struct BlockPointer {
        /// The first ACB, the first QCB, or a block of data.
        block: Block,
    }

    /// The start of a directory hash block.
    pub struct DhbHeader {
        /// The entries in use in this block.
        count: u16,
        /// Zero.
        reserved: Reserved<14>,
    }

    /// A node of a directory's tree.
    pub struct DhbEntry {
        /// The MDB of the file or directory; 0 if the entry names none.
        mdb: Block,
        /// The CRC-32 of its name.
        hash: u32,
        /// Zero.
        reserved: Reserved<6>,
        /// The byte offset of the left child in its block.
        left_offset: u16,
        /// The byte offset of the right child in its block.
        right_offset: u16,
        /// The byte offset of the next entry in its block.
        next_offset: u16,
        /// The DHB of the child with smaller hashes, or 0.
        left_block: Block,
        /// The DHB of the child with larger hashes, or 0.
        right_block: Block,
        /// The DHB of the next entry with the same hash, or 0.
        next_block: Block,
    }

    /// The start of a data descriptor block.
    pub struct DdbHeader {
        /// The DDB before it, or 0.
        previous: Block,
        /// The DDB after it, or 0.
        next: Block,
    }

    /// The start of an access control block.
    pub struct AcbHeader {
        /// In the first ACB of a chain, the first ACB of the nearest ancestor that has one, or 0.
        parent: Block,
        /// The ACB after it, or 0.
        next: Block,
        /// The entries in this block.
        count: u16,
        /// Zero.
        reserved: Reserved<6>,
    }

    /// What one user or group may do.
    pub struct AcbEntry {
        /// The user or group; all zero for everyone.
        uuid: Bytes<16>,
        /// Its rights.
        rights: Rights,
        /// Bit 0: a group. Bit 15: the bits of both fields are ours.
        flags: EntryFlags,
        /// Zero.
        reserved: Reserved<12>,
    }

    /// The start of a quota control block.
    pub struct QcbHeader {
        /// The QCB after it, or 0.
        next: Block,
        /// The entries in this block.
        count: u16,
        /// Zero.
        reserved: Reserved<14>,
    }

    /// The limits for one user or group.
    pub struct QcbEntry {
        /// The user or group; all zero for everyone.
        uuid: Bytes<16>,
        /// The files and directories below the directory.
        files: u64,
        /// The most of those, or 0 for no limit.
        file_limit: u64,
        /// The blocks past which the alarm goes off, or 0.
        soft_limit: u64,
        /// The most blocks, or 0.
        hard_limit: u64,
        /// The sizes of the files below the directory, each rounded up to blocks.
        blocks: u64,
        /// When `blocks` last rose past the soft limit, in seconds since 1970, or 0.
        alarm: u64,
        /// Bit 0: a group. Bit 15: it counts as we do.
        flags: EntryFlags,
        /// The high half of the flags, in which none is defined.
        more_flags: u16,
        /// Zero.
        reserved: Reserved<4>,
    }
}

number_field! {
    /// What an attribute entry holds.
    pub struct AttributeType(u8): Number {
        fn gloss(value: u64) -> Option<String> {
            let names = ["end", "name", "times", "permissions", "quota", "encryption", "compression"];
            names.get(value as usize).map(|name| format!("{value} ({name})"))
        }
    }
}

impl AttributeType {
    /// No more entries in this block.
    pub const END: Self = Self(0);
    /// [`Fae`].
    pub const NAME: Self = Self(1);
    /// [`Tae`].
    pub const TIMES: Self = Self(2);
    /// A [`BlockPointer`] to an ACB.
    pub const PERMISSIONS: Self = Self(3);
    /// A [`BlockPointer`] to a QCB.
    pub const QUOTA: Self = Self(4);
    /// [`Eae`].
    pub const ENCRYPTION: Self = Self(5);
    /// [`Cae`]. It is the last type that the format defines.
    pub const COMPRESSION: Self = Self(6);

    /// This type's bit in an MDB's presence bitmap, or 0 if it has none.
    pub fn presence_bit(self) -> u32 {
        self.0.checked_sub(1).and_then(|bit| 1u32.checked_shl(bit.into())).unwrap_or(0)
    }
}

flags_field! {
    /// What an MDB describes.
    pub struct MdbFlags(u32) {
        /// A directory.
        const DIRECTORY = 1;
    }
}

flags_field! {
    /// What an entry of an access list allows.
    pub struct Rights(u16) {
        /// To read a file or list a directory.
        const READ = 1;
        /// To change a file's content or a directory's entries.
        const WRITE = 2;
        /// To look a name up in a directory.
        const TRAVERSE = 4;
        /// To remove, move or replace it.
        const DELETE = 8;
        /// To set its attributes.
        const ADMINISTER = 16;
    }
}

flags_field! {
    /// Whom an entry of an access list or a quota names, and whose meaning it has.
    pub struct EntryFlags(u16) {
        /// The UUID is a group's.
        const GROUP = 1;
        /// The entry means what we define.
        const OURS = 0x8000;
    }
}

impl EntryFlags {
    pub(super) fn ours(is_group: bool) -> Self {
        if is_group { Self::OURS | Self::GROUP } else { Self::OURS }
    }
}

impl FirstSector {
    /// The signatures that are read. The first is the one that is written.
    pub const SIGNATURES: [Text<4>; 2] = [Text(*b"AFS\0"), Text(*b"FOLI")];
}

impl Fae {
    /// The attribute for `name`, if it fits.
    pub fn of(name: &[u8]) -> Option<Self> {
        let (length, hash) = (u8::try_from(name.len()).ok()?, super::name_hash(name));
        Some(Self { hash, length, name: Text::filling(name)?, ..Self::default() })
    }

    /// The name's bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.name.0[..self.length.into()]
    }
}
