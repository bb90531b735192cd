/* What the parts of the example kernel offer each other. docs/emulators.md builds and runs it. */
#ifndef KERNEL_H
#define KERNEL_H

#include "../fsref_freestanding.h"

enum { SECTOR = 512 };

/* serial.c: the first serial port. */
void serial_start(void);
int serial_getc(void);
void serial_putc(char byte);

/* ata.c: the first IDE disk. A disk that is absent has no sectors. */
uint32_t disk_sectors(void);
bool disk_read(uint32_t sector, void *buffer);
bool disk_write(uint32_t sector, const void *data);

/* kos.c: the filesystem. */
extern const fsref_driver kos_driver;

static inline uint8_t port_in(uint16_t port) {
    uint8_t value;
    __asm__ volatile("inb %1, %0" : "=a"(value) : "Nd"(port));
    return value;
}

static inline void port_out(uint16_t port, uint8_t value) {
    __asm__ volatile("outb %0, %1" : : "a"(value), "Nd"(port));
}

#endif
