/* A driver behind the freestanding kit that only shows what it was asked. */
#include <stdio.h>
#include <stdlib.h>

#define FSREF_IMPLEMENTATION
#include "kit/fsref_freestanding.h"

#define SHOW(...) return printf("# " __VA_ARGS__), putchar('\n'), FSREF_OK

static fsref_status on_format(const char *profile) { SHOW("format %s", profile); }
static fsref_status on_rename(const char *from, const char *to) { SHOW("rename %s %s", from, to); }
static fsref_status on_truncate(const char *path, uint64_t size) { SHOW("truncate %s %d", path, (int)size); }
static fsref_status on_put(const char *path, const void *data, size_t length) { SHOW("put %s %zu", path, length); }
static fsref_status on_append(const char *path, const void *data, size_t length) { SHOW("append %s %zu", path, length); }
static fsref_status on_unlink(const char *path) { return (fsref_status)atoi(path); }

static fsref_status on_set(const char *path, const char *key, const fsref_value *value) {
    SHOW("set %s %s %d %d %s", path, key, value->type, (int)value->number, value->text);
}

static fsref_status on_list(const char *path, fsref_listing *listing) {
    fsref_emit_name(listing, path);
    return FSREF_OK;
}

static fsref_status on_stat(const char *path, fsref_stat *stat) {
    stat->size = UINT64_MAX;
    return FSREF_OK;
}

static fsref_status on_statfs(fsref_usage *usage) {
    *usage = (fsref_usage){1000, 0, true, 9};
    return FSREF_OK;
}

/* It counts one byte more than it fills. */
static fsref_status on_read(const char *path, uint64_t offset, void *buffer, size_t length, size_t *count) {
    fsref_trace_read(offset, length);
    *(unsigned char *)buffer = 0xFF;
    *count = 2;
    return FSREF_OK;
}

static fsref_status on_write(const char *path, uint64_t offset, const void *data, size_t length) {
    fsref_trace_write(offset, data, length);
    return FSREF_OK;
}

static void put_byte(char byte) { putchar(byte); }

int main(void) {
    char buffer[256];
    fsref_port port = {getchar, put_byte, buffer, sizeof buffer};
    fsref_driver driver = {
        .profiles = "xos  kos", .attributes = " a bc", .traces = true, .format = on_format,
        .list = on_list, .stat = on_stat, .statfs = on_statfs, .read = on_read, .put = on_put,
        .append = on_append, .write = on_write, .truncate = on_truncate, .set = on_set,
        .rename = on_rename, .unlink = on_unlink,
    };
    fsref_serve(&driver, &port);
}
