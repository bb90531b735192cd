/* A small AFS lister with five planted faults, for a fuzzer to find. With -DLIBFUZZER it is a
 * target for libFuzzer, and otherwise a program that takes the path of an image.
 *
 * Like a real driver it refuses any block whose checksum is wrong, so that flipping bytes
 * seldom reaches any fault but the first, which is in the unchecksummed first sector. */
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const uint8_t *image;
static uint64_t image_size, origin, block_size;
static FILE *listing; /* NULL for none. */
static const char *refusal;
static jmp_buf on_refusal;

static void refuse(const char *why) {
    refusal = why;
    longjmp(on_refusal, 1);
}

static uint64_t number(const uint8_t *bytes, int size) {
    uint64_t value = 0;
    while (size--) value = value << 8 | bytes[size];
    return value;
}

static uint32_t crc32(const uint8_t *bytes, uint64_t size) {
    uint32_t crc = ~0u;
    while (size--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

static const uint8_t *block(uint64_t index) {
    if (index >= (image_size - origin) / block_size) refuse("block out of range");
    const uint8_t *bytes = image + origin + index * block_size;
    if (crc32(bytes, block_size - 4) != number(bytes + block_size - 4, 4)) refuse("bad checksum");
    return bytes;
}

/* Fault 2: a length that is too large for the buffer is believed if the name is shorter. */
static void print_name(const uint8_t *fae) {
    char name[200];
    uint8_t length = fae[8];
    if (length >= sizeof name && memchr(fae + 9, 0, length) == NULL) return;
    memcpy(name, fae + 9, length);
    if (listing) fprintf(listing, "%.*s\n", length, name);
}

/* Fault 3: an entry of length 0 is never passed. */
static void print_attributes(const uint8_t *mdb) {
    for (uint64_t at = 48; at + 272 < block_size && mdb[at + 4] != 0; at += number(mdb + at, 4)) {
        if (mdb[at + 4] == 1 && number(mdb + at, 4) != 0) print_name(mdb + at + 8);
    }
}

static void visit(uint64_t mdb_index);

/* Fault 4: a link's offset is not held against the size of a block. */
static void visit_entry(uint64_t dhb_index, uint64_t offset, int depth) {
    if (dhb_index == 0) return;
    if (depth > 64) refuse("tree too deep");
    const uint8_t *stored = block(dhb_index);
    uint8_t *dhb = memcpy(malloc(block_size), stored, block_size);
    uint8_t entry[48];
    for (int at = 0; at < 48; at++) entry[at] = dhb[offset + at];
    free(dhb);
    if (number(entry, 8) != 0) visit(number(entry, 8));
    for (int side = 0; side < 3; side++) {
        visit_entry(number(entry + 24 + 8 * side, 8), number(entry + 18 + 2 * side, 2), depth + 1);
    }
}

/* Fault 5: a directory that contains its ancestor is entered for ever. */
static void visit(uint64_t mdb_index) {
    const uint8_t *mdb = block(mdb_index);
    print_attributes(mdb);
    if (mdb[16] & 1) visit_entry(number(mdb + 32, 8), 16, 0);
}

/* Sets `refusal`, to NULL if the image is listed. */
static void list(const uint8_t *bytes, uint64_t size) {
    image = bytes, image_size = size, refusal = NULL;
    if (setjmp(on_refusal)) return;
    if (image_size < 16384) refuse("too short");
    if (memcmp(image + 504, "AFS", 4) != 0) refuse("no signature");

    /* Fault 1: the reserved sectors may reach past the end of the image. */
    origin = number(image + 508, 2) * 512;
    block_size = image[origin + 16] * 512u;
    if (block_size == 0) refuse("no block size");
    visit(number(block(0) + 24, 8));
}

#ifdef LIBFUZZER
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    list(bytes, size);
    return 0;
}
#else
int main(int argc, char **argv) {
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    if (file == NULL || fseek(file, 0, SEEK_END) != 0) return 2;
    size_t size = (size_t)ftell(file);
    uint8_t *bytes = malloc(size);
    rewind(file);
    listing = stdout;
    list(bytes, fread(bytes, 1, size, file));
    free(bytes);
    if (refusal) fprintf(stderr, "refused: %s\n", refusal);
    return refusal != NULL;
}
#endif
