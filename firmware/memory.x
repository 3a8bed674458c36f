/* Everything runs from RAM, since a miss in the flash cache would delay the bus. The image is the
   same bytes in flash, from 0x10000000 on. What cortex-m-rt calls FLASH is where their copy goes. */
MEMORY {
    BOOT2  : ORIGIN = 0x20000000, LENGTH = 0x100
    LOADER : ORIGIN = 0x20000100, LENGTH = 0x100
    FLASH  : ORIGIN = 0x20000200, LENGTH = 96K - 0x200
    RAM    : ORIGIN = 0x20018000, LENGTH = 160K
}

__image_end = __erodata + SIZEOF(.data);

SECTIONS {
    .boot2 : { KEEP(*(.boot2)); } > BOOT2
    .loader : { KEEP(*(.loader)); } > LOADER
} INSERT BEFORE .vector_table;
