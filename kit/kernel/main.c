/* A multiboot kernel for 32-bit x86 that does nothing but let fsref judge its filesystem driver. */
#define FSREF_IMPLEMENTATION
#include "kernel.h"

/* The multiboot header: its magic number, no flags, and a sum that cancels both. Then the entry,
 * which needs only a stack, since the loader has entered protected mode. */
__asm__(".pushsection .multiboot, \"a\"\n"
        ".long 0x1BADB002, 0, -0x1BADB002\n"
        ".bss\n"
        ".balign 16\n"
        ".skip 16384\n"
        "stack_top:\n"
        ".text\n"
        ".globl start\n"
        "start: mov $stack_top, %esp\n"
        "       call kernel_main\n"
        ".popsection\n");

void kernel_main(void) {
    static char buffer[16384];
    static const fsref_port port = {serial_getc, serial_putc, buffer, sizeof buffer};
    serial_start();
    for (const char *text = "The example kernel has booted.\n"; *text; text++) serial_putc(*text);
    for (;;) fsref_serve(&kos_driver, &port);
}
