/* The first IDE disk: polled, one sector at a time, with addresses of 28 bits. */
#include "kernel.h"

enum { DATA = 0x1F0, COUNT = 0x1F2, LBA_LOW, LBA_MIDDLE, LBA_HIGH, DRIVE, COMMAND };
enum { STATUS = COMMAND, MASTER_BY_LBA = 0xE0 };
enum { READ = 0x20, WRITE = 0x30, IDENTIFY = 0xEC };
enum { ERROR = 1, WANTS_DATA = 8, BUSY = 0x80, NO_CONTROLLER = 0xFF };

static uint8_t status_when_idle(void) {
    uint8_t status;
    while ((status = port_in(STATUS)) & BUSY && status != NO_CONTROLLER) {}
    return status;
}

/* Whether the disk is then ready to move the sector. */
static bool begin(uint8_t command, uint32_t sector) {
    port_out(DRIVE, MASTER_BY_LBA | (sector >> 24 & 15));
    port_out(COUNT, 1);
    port_out(LBA_LOW, (uint8_t)sector);
    port_out(LBA_MIDDLE, (uint8_t)(sector >> 8));
    port_out(LBA_HIGH, (uint8_t)(sector >> 16));
    port_out(COMMAND, command);
    return (status_when_idle() & (ERROR | WANTS_DATA)) == WANTS_DATA;
}

static bool receive(uint8_t command, uint32_t sector, void *buffer) {
    size_t words = SECTOR / 2;
    if (!begin(command, sector)) return false;
    __asm__ volatile("rep insw" : "+D"(buffer), "+c"(words) : "d"(DATA) : "memory");
    return true;
}

uint32_t disk_sectors(void) {
    enum { SECTORS_BY_LBA = 30 };
    uint32_t identity[SECTOR / 4];
    return receive(IDENTIFY, 0, identity) ? identity[SECTORS_BY_LBA] : 0;
}

bool disk_read(uint32_t sector, void *buffer) {
    fsref_trace_read((uint64_t)sector * SECTOR, SECTOR);
    return receive(READ, sector, buffer);
}

bool disk_write(uint32_t sector, const void *data) {
    size_t words = SECTOR / 2;
    fsref_trace_write((uint64_t)sector * SECTOR, data, SECTOR);
    if (!begin(WRITE, sector)) return false;
    __asm__ volatile("rep outsw" : "+S"(data), "+c"(words) : "d"(DATA) : "memory");
    return !(status_when_idle() & ERROR);
}
