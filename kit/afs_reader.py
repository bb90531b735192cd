#!/usr/bin/env python3
"""Extract an AFS volume: an example of a reader, written from spec/pages/afs.md.

Usage: afs_reader.py IMAGE OUT [OFFSET]

OFFSET is the byte of IMAGE at which the volume begins. The image is not
trusted. A fault in it, or a compressed or encrypted file, ends the run with one
line on stderr and status 1, and what was extracted until then stays in OUT.
"""

import os
import sys
from struct import unpack_from
from zlib import crc32

FAE, EAE, CAE = 1, 5, 6
SHORTEST_BODY = {FAE: 264, EAE: 1, CAE: 1}


class Refused(Exception):
    """The volume is damaged, or needs something that this reader lacks."""


def require(holds, otherwise):
    if not holds:
        raise Refused(otherwise)


def sealed(data):
    """Whether data ends in the CRC-32 of its other bytes."""
    return crc32(data[:-4]) == int.from_bytes(data[-4:], "little")


class Volume:
    def __init__(self, image, offset):
        self.image, self.offset = image, offset
        self.length = image.seek(0, os.SEEK_END) - offset
        self.claimed, self.patches = set(), {}
        signature, reserved = unpack_from("<4sH", self.read(504, 6))
        require(signature in (b"AFS\0", b"FOLI"), "not an AFS volume")
        self.start, rdb = self.find_rdb(reserved)
        self.block_size = len(rdb)
        self.block_count, self.root, journal, version = unpack_from("<8xQ8xQ8xQ48xH", rdb)
        require(version == 1, f"unknown version {version}")
        if journal:
            self.load_journal(journal)

    def read(self, at, count):
        # Check first, so that a forged count never sizes a buffer.
        require(at + count <= self.length, "the image ends too early")
        self.image.seek(self.offset + at)
        return self.image.read(count)

    def find_rdb(self, reserved):
        """Give the place of block 0, and the first RDB that is whole."""
        # Only an RDB knows the geometry, so guess until one agrees with the guess.
        for copy in range(255):
            for sector in (512, 1024, 2048, 4096):
                for sectors in range(1, 65536 // sector + 1):
                    start, size = reserved * sector, sectors * sector
                    at = start + copy * size
                    if at + size > self.length:
                        break
                    per_block, copies, per_sector = unpack_from("<BBH", self.read(at + 16, 4))
                    if (per_block, per_sector) == (sectors, sector) and copy < copies:
                        rdb = self.read(at, size)
                        if sealed(rdb):
                            return start, rdb
        raise Refused("no copy of the RDB is whole")

    def load_journal(self, first):
        """Sort the waiting records by block, to lay them over what is read."""
        size = self.block_size
        if self.block(first)[:8] != b"FSREFJB1":
            return  # Someone else's journal, whose layout nobody has defined.
        blocks, length, checksum = unpack_from("<8xQQI", self.metadata(first))
        require(length <= (blocks - 1) * size, "the journal's records overrun it")
        records, at = self.read(self.start + (first + 1) * size, length), 0
        require(not length or crc32(records) == checksum, "the journal has a bad checksum")
        while at < length:
            require(at + 16 <= length, "a journal record is cut short")
            target, count = unpack_from("<QQ", records, at)
            at, end = at + 16, at + 16 + count
            require(end <= length, "a journal record is cut short")
            while at < end:  # A record may span blocks.
                number, within = divmod(target - self.start, size)
                piece = records[at : min(end, at + size - within)]
                self.patches.setdefault(number, []).append((within, piece))
                at, target = at + len(piece), target + len(piece)

    def block(self, number):
        require(0 < number < self.block_count, f"block {number} is out of range")
        data = bytearray(self.read(self.start + number * self.block_size, self.block_size))
        for at, piece in self.patches.get(number, ()):
            data[at : at + len(piece)] = piece
        return bytes(data)

    def claim(self, number):
        # No block has two uses. That one rule ends every loop, and keeps a
        # small image from yielding the same data again and again.
        require(number not in self.claimed, f"block {number} is used twice")
        self.claimed.add(number)
        return self.block(number)

    def metadata(self, number, maybe_early=False):
        data = self.claim(number)
        whole = sealed(data) or (maybe_early and sealed(data[:-28]))
        require(whole, f"block {number} has a bad checksum")
        return data

    def chain(self, number):
        """Yield a chain of MDBs or of DDBs: both keep `next` at byte 8."""
        while number:
            data = self.metadata(number)
            yield data
            (number,) = unpack_from("<Q", data, 8)

    def node(self, number):
        """Give (is a directory, size, content, attribute bodies by type)."""
        require(number, "the volume has no root")
        mdbs, attributes = list(self.chain(number)), {}
        for mdb in mdbs:
            at, end = 48, len(mdb) - 4
            while at + 8 <= end and mdb[at + 4]:
                length, kind = unpack_from("<IB", mdb, at)
                fits = 8 + SHORTEST_BODY.get(kind, 0) <= length <= end - at
                require(fits, f"MDB {number} has a bad attribute")
                attributes.setdefault(kind, mdb[at + 8 : at + length])
                at += length
        flags, size, content = unpack_from("<16xI4xQQ", mdbs[0])
        return bool(flags & 1), size, content, attributes

    def children(self, first):
        """Yield the MDBs of a directory. Only links tell entries from garbage."""
        dhbs, seen, links = {}, set(), [(first, 16)]
        while links:
            number, at = link = links.pop()
            if not number:
                continue
            require(link not in seen, f"the tree in DHB {number} loops")
            require(at in range(16, self.block_size - 4 - 47, 48), f"bad link into DHB {number}")
            seen.add(link)
            if number not in dhbs:
                dhbs[number] = self.metadata(number, maybe_early=True)
            mdb, *fields = unpack_from("<Q10x3H3Q", dhbs[number], at)
            links += zip(fields[3:], fields[:3])  # Left, right and next.
            if mdb:
                yield mdb

    def copy(self, first, size, out):
        done = 0
        for ddb in self.chain(first):
            for slot in unpack_from(f"<{self.block_size // 8 - 4}Q", ddb, 16):
                if slot and done < size:  # Holes are skipped, so they stay holes.
                    out.seek(done)
                    out.write(self.claim(slot)[: size - done])
                done += self.block_size
        # Believe the size only now that there was a slot for all of it.
        require(size <= done, f"{out.name!r} is larger than its slots")
        out.truncate(size)


def name_of(attributes):
    require(FAE in attributes, "a file has no name")
    fae = attributes[FAE]
    name = os.fsdecode(fae[9 : 9 + fae[8]])
    # basename knows the host's separators, which may be more than "/".
    plain = name == os.path.basename(name) and "\0" not in name
    require(plain and name not in ("", ".", ".."), f"invalid name {name!r}")
    return name


def extract(volume, out):
    is_directory, _, content, _ = volume.node(volume.root)
    require(is_directory, "the root is not a directory")
    os.makedirs(out, exist_ok=True)
    pending = [(out, content)]
    while pending:
        directory, first = pending.pop()
        for mdb in volume.children(first):
            is_directory, size, content, attributes = volume.node(mdb)
            path = os.path.join(directory, name_of(attributes))
            # mkdir and mode "x" refuse whatever is there, symbolic links too.
            if is_directory:
                os.mkdir(path)
                pending.append((path, content))
                continue
            for kind, how in ((EAE, "encrypted"), (CAE, "compressed")):
                algorithm = attributes.get(kind, b"\0")[0]
                require(not algorithm, f"{path!r} is {how}, which this reader does not support")
            with open(path, "xb") as file:
                volume.copy(content, size, file)


def main(args):
    offset = args[2] if len(args) == 3 else "0"
    if len(args) not in (2, 3) or not offset.isdecimal():
        sys.exit("usage: afs_reader.py IMAGE OUT [OFFSET]")
    try:
        with open(args[0], "rb") as image:
            extract(Volume(image, int(offset)), args[1])
    except (Refused, OSError, UnicodeError) as error:
        sys.exit(f"afs_reader.py: {error}")


if __name__ == "__main__":
    main(sys.argv[1:])
