/* A 16550 UART, polled. */
#include "kernel.h"

enum { DATA = 0x3F8, INTERRUPTS = 0x3F9, FIFO = 0x3FA, LINE_CONTROL = 0x3FB, LINE_STATUS = 0x3FD };
enum { SETS_DIVISOR = 0x80, EIGHT_BITS = 3, FIFO_OF_14_BYTES = 0xC1 };
enum { HAS_BYTE = 1, CAN_SEND = 0x20 };

/* Switching the FIFO on loses what has already arrived. fsref then says hello again. */
void serial_start(void) {
    port_out(INTERRUPTS, 0);
    port_out(LINE_CONTROL, SETS_DIVISOR);
    port_out(DATA, 1); /* A divisor of 1 is 115,200 baud. */
    port_out(INTERRUPTS, 0);
    port_out(LINE_CONTROL, EIGHT_BITS);
    port_out(FIFO, FIFO_OF_14_BYTES);
}

int serial_getc(void) {
    while (!(port_in(LINE_STATUS) & HAS_BYTE)) {}
    return port_in(DATA);
}

void serial_putc(char byte) {
    while (!(port_in(LINE_STATUS) & CAN_SEND)) {}
    port_out(DATA, (uint8_t)byte);
}
