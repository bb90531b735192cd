/* A kOS.FS driver with no heap. spec/pages/kos.md describes the format.
 *
 * It reads, makes and removes files. fsref stores their content for it. */
#include "kernel.h"

enum { NAME_SIZE = 32, NODES_PER_SECTOR = 8, BITS_PER_SECTOR = 8 * SECTOR, ROOT_ID = 1 };
enum { DIRECTORY = 1, VALID = 2, HAS_DATA = 8, CONTIGUOUS = 16 };

typedef struct __attribute__((packed)) {
    char magic[6];
    uint8_t major_version, minor_version;
    uint32_t sector_count, index_count, index_sectors, bitmap_sectors, bitmap_bytes;
    uint32_t bootloader, bootloader_sector, bootloader_sectors;
    uint8_t reserved[472];
} Header;

typedef struct __attribute__((packed)) {
    uint32_t id;
    uint16_t flags;
    uint32_t parent;
    uint16_t device;
    uint32_t length, first_sector, sector_count;
    uint8_t reserved[8];
    char name[NAME_SIZE];
} Node;

/* The index is read whole at the mount, and each change is written through. */
enum { MOST_NODES = 4096 };
static Header header;
static Node nodes[MOST_NODES];
static uint32_t bitmap_start, data_start;
static uint8_t sector[SECTOR];

#define EACH_NODE(node) for (Node *node = nodes; node < nodes + header.index_count; node++)
#define DISK_ERROR fsref_fail("the disk reports an error")

static void clear(Node *node) {
    for (size_t i = 0; i < sizeof *node; i++) ((uint8_t *)node)[i] = 0;
}

static bool save(const Node *node) {
    uint32_t index_sector = (uint32_t)(node - nodes) / NODES_PER_SECTOR;
    return disk_write(1 + index_sector, &nodes[index_sector * NODES_PER_SECTOR]);
}

/* Whether the string at `stored` is the first `length` bytes of `text`. */
static bool spells(const char *stored, const char *text, size_t length) {
    while (length && *stored == *text) stored++, text++, length--;
    return length == 0 && *stored == 0;
}

static bool belongs_to(const Node *node, const Node *parent) {
    return node->flags & VALID && node->parent == parent->id;
}

static uint32_t sectors_of(const Node *node) {
    return node->flags & HAS_DATA ? node->sector_count : 0;
}

static fsref_status kos_mount(const char *profile) {
    (void)profile;
    if (!disk_read(0, &header)) return DISK_ERROR;
    if (!spells("kOS.FS", header.magic, sizeof header.magic)) return fsref_fail("not kOS.FS");
    if (header.index_count > MOST_NODES || header.sector_count > disk_sectors())
        return FSREF_UNSUPPORTED;
    bitmap_start = 1 + header.index_sectors;
    data_start = bitmap_start + header.bitmap_sectors;
    for (uint32_t first = 0; first < header.index_count; first += NODES_PER_SECTOR)
        if (!disk_read(1 + first / NODES_PER_SECTOR, &nodes[first])) return DISK_ERROR;
    return FSREF_OK;
}

/* What look_up found. If just the last name is missing, `found` is NULL and `directory` is not. */
static Node *directory, *found;
static const char *last_name;

static fsref_status look_up(const char *path) {
    directory = found = NULL;
    EACH_NODE(node) if (node->flags & VALID && node->id == ROOT_ID) found = node;
    while (path[0] && path[1]) {
        if (!found || !(found->flags & DIRECTORY)) {
            directory = NULL;
            return found ? FSREF_NOT_A_DIRECTORY : FSREF_NOT_FOUND;
        }
        for (last_name = ++path; *path && *path != '/';) path++;
        size_t length = (size_t)(path - last_name);
        if (length >= NAME_SIZE) return FSREF_NAME_TOO_LONG;
        directory = found;
        found = NULL;
        EACH_NODE(node)
            if (belongs_to(node, directory) && spells(node->name, last_name, length)) found = node;
    }
    return found ? FSREF_OK : FSREF_NOT_FOUND;
}

static fsref_status look_up_kind(const char *path, uint16_t kind) {
    fsref_status status = look_up(path);
    if (status != FSREF_OK || (found->flags & DIRECTORY) == kind) return status;
    return kind == DIRECTORY ? FSREF_NOT_A_DIRECTORY : FSREF_IS_A_DIRECTORY;
}

/* The entry of a directory, or the fragment of a file, with the lowest ID above `id`. */
static Node *child_above(const Node *parent, uint32_t id) {
    Node *lowest = NULL;
    EACH_NODE(node)
        if (belongs_to(node, parent) && node->id > id && (!lowest || node->id < lowest->id))
            lowest = node;
    return lowest;
}

static fsref_status kos_list(const char *path, fsref_listing *listing) {
    fsref_status status = look_up_kind(path, DIRECTORY);
    if (status != FSREF_OK) return status;
    EACH_NODE(node) if (belongs_to(node, found)) fsref_emit_name(listing, node->name);
    return FSREF_OK;
}

static fsref_status kos_stat(const char *path, fsref_stat *stat) {
    fsref_status status = look_up(path);
    if (status != FSREF_OK) return status;
    stat->is_directory = found->flags & DIRECTORY;
    stat->size = found->length;
    return FSREF_OK;
}

/* Reads the sector of this number within a file. */
static bool load(const Node *file, uint32_t number) {
    const Node *extent = file;
    while (extent && number >= sectors_of(extent)) {
        number -= sectors_of(extent);
        extent = file->flags & CONTIGUOUS ? NULL : child_above(file, extent == file ? 0 : extent->id);
    }
    return extent && disk_read(data_start + extent->first_sector + number, sector);
}

static fsref_status kos_read(const char *path, uint64_t offset, void *buffer, size_t length,
                             size_t *count) {
    fsref_status status = look_up_kind(path, 0);
    if (status != FSREF_OK) return status;
    for (; *count < length && offset < found->length; offset++) {
        bool needs_sector = *count == 0 || offset % SECTOR == 0;
        if (needs_sector && !load(found, (uint32_t)(offset / SECTOR))) return DISK_ERROR;
        ((uint8_t *)buffer)[(*count)++] = sector[offset % SECTOR];
    }
    return FSREF_OK;
}

/* A stray fragment must not become a part of the new node, so its parent's ID is taken too. */
static uint32_t unused_id(void) {
    for (uint32_t id = ROOT_ID;; id++) {
        bool is_taken = false;
        EACH_NODE(node) is_taken |= node->flags & VALID && (node->id == id || node->parent == id);
        if (!is_taken) return id;
    }
}

static fsref_status add(const char *path, uint16_t flags) {
    fsref_status status = look_up(path);
    if (status == FSREF_OK) return FSREF_ALREADY_EXISTS;
    if (status != FSREF_NOT_FOUND || !directory) return status;
    EACH_NODE(node) {
        if (node->flags & VALID) continue;
        clear(node);
        node->id = unused_id();
        node->parent = directory->id;
        node->flags = flags;
        for (size_t i = 0; last_name[i]; i++) node->name[i] = last_name[i];
        return save(node) ? FSREF_OK : DISK_ERROR;
    }
    return FSREF_NO_SPACE;
}

static fsref_status kos_create(const char *path) { return add(path, VALID); }
static fsref_status kos_mkdir(const char *path) { return add(path, VALID | DIRECTORY); }

static bool mark_free(uint32_t first, uint32_t count) {
    for (uint32_t bit = first, end = first + count; bit < end;) {
        uint32_t place = bitmap_start + bit / BITS_PER_SECTOR;
        if (!disk_read(place, sector)) return false;
        do sector[bit % BITS_PER_SECTOR / 8] &= (uint8_t)~(0x80 >> bit % 8);
        while (++bit < end && bit % BITS_PER_SECTOR != 0);
        if (!disk_write(place, sector)) return false;
    }
    return true;
}

/* The node goes first. The other order would fail --power-cuts. */
static bool drop(Node *node) {
    uint32_t first = node->first_sector, count = sectors_of(node);
    clear(node);
    return save(node) && mark_free(first, count);
}

static fsref_status kos_unlink(const char *path) {
    fsref_status status = look_up_kind(path, 0);
    if (status != FSREF_OK) return status;
    uint32_t id = found->id;
    bool is_done = true;
    if (header.bootloader == id) {
        header.bootloader = header.bootloader_sector = header.bootloader_sectors = 0;
        is_done = disk_write(0, &header);
    }
    is_done = is_done && drop(found);
    EACH_NODE(node) if (node->flags & VALID && node->parent == id) is_done = is_done && drop(node);
    return is_done ? FSREF_OK : DISK_ERROR;
}

static fsref_status kos_rmdir(const char *path) {
    fsref_status status = look_up_kind(path, DIRECTORY);
    if (status != FSREF_OK) return status;
    if (!directory) return FSREF_IS_ROOT;
    if (child_above(found, 0)) return FSREF_NOT_EMPTY;
    return drop(found) ? FSREF_OK : DISK_ERROR;
}

const fsref_driver kos_driver = {
    .profiles = "kos kos-upstream",
    .traces = true,
    .mount = kos_mount,
    .list = kos_list, .stat = kos_stat, .read = kos_read,
    .create = kos_create, .mkdir = kos_mkdir, .unlink = kos_unlink, .rmdir = kos_rmdir,
};
