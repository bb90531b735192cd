/* The multiboot header must lie within the first 8 KiB of the file. */
ENTRY(start)
SECTIONS {
    . = 1M;
    .text : { KEEP(*(.multiboot)) *(.text*) }
    .rodata : { *(.rodata*) }
    .note : { *(.note*) }
    . = ALIGN(4K);
    .data : { *(.data*) }
    .bss : { *(.bss*) *(COMMON) }
}
