/* A kOS.FS driver behind fsref_adapter.h. spec/pages/kos.md describes the format.
 *
 *     cc -o kos_adapter kos_adapter.c && fsref conform --format kos --adapter ./kos_adapter
 *
 * It stores no content: fsref does those steps, so it still reads and removes fragmented files.
 */
#include "fsref_adapter.h"

#define TRY(call) do { fsref_status tried = (call); if (tried != FSREF_OK) return tried; } while (0)
#define EACH_NODE(node) for (uint8_t *node = nodes; node < nodes_end; node += NODE_SIZE)

enum { SECTOR = 512, NODE_SIZE = 64, LONGEST_NAME = 31, ROOT_ID = 1 };
/* The offsets of fields in the header, and in a node. */
enum { VERSION = 6, SECTORS = 8, INDEX_COUNT = 12, INDEX_SECTORS = 16, BITMAP_SECTORS = 20,
       BOOTLOADER = 28 };
enum { ID = 0, FLAGS = 4, PARENT = 6, LENGTH = 12, FIRST_SECTOR = 16, SECTOR_COUNT = 20,
       NAME = 32 };
enum { DIRECTORY = 1, VALID = 2, HAS_DATA = 8, CONTIGUOUS = 16 };

static fsref_image *disk;
static uint8_t *tables, *nodes, *nodes_end, *bitmap; /* All that is in front of the data, cached. */
static uint64_t data_start, data_sectors;

static uint32_t get32(const uint8_t *at) {
    return at[0] | at[1] << 8 | at[2] << 16 | (uint32_t)at[3] << 24;
}
static void put32(uint8_t *at, uint32_t value) {
    for (int i = 0; i < 4; i++) at[i] = (uint8_t)(value >> 8 * i);
}
static bool has(const uint8_t *node, int flag) { return node[FLAGS] & flag; }
static bool is_child(const uint8_t *node, uint32_t parent) {
    return has(node, VALID) && get32(node + PARENT) == parent;
}
static uint32_t extent_sectors(const uint8_t *node) {
    return has(node, HAS_DATA) ? get32(node + SECTOR_COUNT) : 0;
}
static fsref_status save(const uint8_t *cached, size_t length) {
    return fsref_image_write(disk, (uint64_t)(cached - tables), cached, length);
}

static uint8_t *node_with_id(uint32_t id) {
    EACH_NODE(node) if (has(node, VALID) && get32(node + ID) == id) return node;
    return NULL;
}

static bool has_children(uint32_t id) {
    EACH_NODE(node) if (is_child(node, id)) return true;
    return false;
}

/* Checks the image's claims once, so that the rest of the driver can trust them. */
static fsref_status kos_mount(fsref_image *image, const char *profile) {
    (void)profile; /* They differ only when a bootloader is written. */
    uint8_t header[SECTOR];
    TRY(fsref_image_read(disk = image, 0, header, SECTOR));
    if (memcmp(header, "kOS.FS", 6) != 0 || header[VERSION] != 1) return fsref_fail("not kOS.FS 1");
    uint64_t sectors = get32(header + SECTORS), index_count = get32(header + INDEX_COUNT);
    uint64_t bitmap_start = SECTOR * (1 + (uint64_t)get32(header + INDEX_SECTORS));
    data_start = bitmap_start + SECTOR * (uint64_t)get32(header + BITMAP_SECTORS);
    data_sectors = sectors - data_start / SECTOR;
    if (sectors * SECTOR > fsref_image_size(disk) || data_start >= sectors * SECTOR ||
        SECTOR + index_count * NODE_SIZE > bitmap_start ||
        data_sectors > 8 * (data_start - bitmap_start))
        return fsref_fail("impossible geometry");

    free(tables); /* From an earlier mount. */
    tables = data_start < SIZE_MAX ? (uint8_t *)malloc((size_t)data_start) : NULL;
    if (!tables) return FSREF_UNSUPPORTED;
    TRY(fsref_image_read(disk, 0, tables, (size_t)data_start));
    nodes = tables + SECTOR;
    nodes_end = nodes + index_count * NODE_SIZE;
    bitmap = tables + bitmap_start;
    EACH_NODE(node) {
        if (!has(node, VALID)) continue;
        uint64_t count = extent_sectors(node);
        if (count && get32(node + FIRST_SECTOR) + count > data_sectors)
            return fsref_fail("an extent leaves the data area");
    }
    uint8_t *root = node_with_id(ROOT_ID);
    return root && has(root, DIRECTORY) ? FSREF_OK : fsref_fail("no root directory");
}

/* Where a path leads. `node` is NULL if only its last name is missing. */
typedef struct { uint8_t *parent, *node; const char *name; size_t name_length; } place;

static fsref_status walk(const char *path, place *at) {
    at->node = node_with_id(ROOT_ID);
    at->parent = NULL;
    for (; *(path += strspn(path, "/")); path += at->name_length) {
        if (!at->node) return FSREF_NOT_FOUND;
        if (!has(at->node, DIRECTORY)) return FSREF_NOT_A_DIRECTORY;
        size_t length = at->name_length = strcspn(at->name = path, "/");
        if (length > LONGEST_NAME) return FSREF_NAME_TOO_LONG;
        if (length <= 2 && strspn(path, ".") == length) return FSREF_INVALID_NAME;
        at->parent = at->node;
        at->node = NULL;
        EACH_NODE(node)
            if (is_child(node, get32(at->parent + ID)) && !node[NAME + length] &&
                memcmp(node + NAME, path, length) == 0)
                at->node = node;
    }
    return FSREF_OK;
}

static fsref_status find(const char *path, uint8_t **node) {
    place at;
    TRY(walk(path, &at));
    return (*node = at.node) ? FSREF_OK : FSREF_NOT_FOUND;
}

/* The node with a file's next extent: after the file's own come its fragments, by ascending ID. */
static uint8_t *next_extent(const uint8_t *file, const uint8_t *extent) {
    if (has(file, CONTIGUOUS)) return NULL;
    uint8_t *next = NULL;
    EACH_NODE(node)
        if (is_child(node, get32(file + ID)) &&
            (extent == file || get32(node + ID) > get32(extent + ID)) &&
            (!next || get32(node + ID) < get32(next + ID)))
            next = node;
    return next;
}

static fsref_status kos_list(const char *path, fsref_listing *listing) {
    uint8_t *directory;
    TRY(find(path, &directory));
    if (!has(directory, DIRECTORY)) return FSREF_NOT_A_DIRECTORY;
    EACH_NODE(node) {
        if (!is_child(node, get32(directory + ID))) continue;
        if (!memchr(node + NAME, 0, LONGEST_NAME + 1)) return fsref_fail("a name has no end");
        fsref_emit_name(listing, (const char *)node + NAME);
    }
    return FSREF_OK;
}

static fsref_status kos_stat(const char *path, fsref_stat *stat) {
    uint8_t *node;
    TRY(find(path, &node));
    stat->is_directory = has(node, DIRECTORY);
    stat->size = get32(node + LENGTH);
    return FSREF_OK;
}

static fsref_status kos_read(const char *path, uint64_t offset, void *buffer, size_t length,
                             size_t *count) {
    uint8_t *file;
    TRY(find(path, &file));
    if (has(file, DIRECTORY)) return FSREF_IS_A_DIRECTORY;
    uint64_t size = get32(file + LENGTH);
    if (offset >= size) return FSREF_OK;
    if (length > size - offset) length = (size_t)(size - offset);
    for (uint8_t *extent = file; *count < length; extent = next_extent(file, extent)) {
        if (!extent) return fsref_fail("a file is longer than its extents");
        uint64_t start = data_start + SECTOR * (uint64_t)get32(extent + FIRST_SECTOR);
        uint64_t held = SECTOR * (uint64_t)extent_sectors(extent);
        if (offset >= held) {
            offset -= held;
            continue;
        }
        size_t piece = length - *count < held - offset ? length - *count : (size_t)(held - offset);
        TRY(fsref_image_read(disk, start + offset, (uint8_t *)buffer + *count, piece));
        *count += piece;
        offset = 0;
    }
    return FSREF_OK;
}

static fsref_status kos_statfs(fsref_usage *usage) {
    usage->block_size = SECTOR;
    for (uint64_t n = 0; n < data_sectors; n++)
        usage->free_blocks += !(bitmap[n / 8] & 0x80 >> n % 8);
    usage->has_free_entries = true;
    EACH_NODE(node) usage->free_entries += !has(node, VALID);
    return FSREF_OK;
}

static fsref_status add_node(const char *path, uint8_t flags) {
    place at;
    TRY(walk(path, &at));
    if (at.node) return FSREF_ALREADY_EXISTS;
    uint32_t id = ROOT_ID;
    while (node_with_id(id) || has_children(id)) id++; /* Do not adopt a stray fragment. */
    EACH_NODE(node) {
        if (has(node, VALID)) continue;
        memset(node, 0, NODE_SIZE); /* A free node may hold anything. */
        put32(node + ID, id);
        node[FLAGS] = flags;
        put32(node + PARENT, get32(at.parent + ID));
        memcpy(node + NAME, at.name, at.name_length);
        return save(node, NODE_SIZE);
    }
    return FSREF_NO_SPACE;
}

static fsref_status kos_create(const char *path) { return add_node(path, VALID); }
static fsref_status kos_mkdir(const char *path) { return add_node(path, VALID | DIRECTORY); }

/* The node goes before its sectors, so that a power cut can only leak them. */
static fsref_status remove_node(uint8_t *node) {
    uint64_t first = get32(node + FIRST_SECTOR), count = extent_sectors(node);
    memset(node, 0, NODE_SIZE);
    TRY(save(node, NODE_SIZE));
    if (!count) return FSREF_OK;
    for (uint64_t n = first; n < first + count; n++) bitmap[n / 8] &= (uint8_t)~(0x80 >> n % 8);
    return save(bitmap + first / 8, (size_t)((first % 8 + count + 7) / 8));
}

static fsref_status kos_unlink(const char *path) {
    uint8_t *file;
    TRY(find(path, &file));
    if (has(file, DIRECTORY)) return FSREF_IS_A_DIRECTORY;
    uint32_t id = get32(file + ID);
    if (get32(tables + BOOTLOADER) == id) {
        memset(tables + BOOTLOADER, 0, 12); /* Its ID, and the extent that kos-upstream repeats. */
        TRY(save(tables, SECTOR));
    }
    TRY(remove_node(file));
    EACH_NODE(fragment) if (is_child(fragment, id)) TRY(remove_node(fragment));
    return FSREF_OK;
}

static fsref_status kos_rmdir(const char *path) {
    uint8_t *directory;
    TRY(find(path, &directory));
    if (!has(directory, DIRECTORY)) return FSREF_NOT_A_DIRECTORY;
    if (get32(directory + ID) == ROOT_ID) return FSREF_IS_ROOT;
    return has_children(get32(directory + ID)) ? FSREF_NOT_EMPTY : remove_node(directory);
}

int main(void) {
    /* No unmount, because every change is written through. */
    fsref_driver driver = {
        .profiles = "kos kos-upstream",
        .mount = kos_mount,
        .list = kos_list, .stat = kos_stat, .read = kos_read, .statfs = kos_statfs,
        .create = kos_create, .mkdir = kos_mkdir, .unlink = kos_unlink, .rmdir = kos_rmdir,
    };
    return fsref_serve(&driver);
}
