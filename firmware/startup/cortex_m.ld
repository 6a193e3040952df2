/* The build puts the regions of board.toml above this text, with the vector table and any reserved bytes. */
ENTRY(reset_handler)

SECTIONS
{
    .text : {
        *(.text .text.*)
        *(.rodata .rodata.*)
        . = ALIGN(4);
    } > FLASH

    .data : ALIGN(4) {
        ld_data_start = .;
        *(.data .data.*)
        . = ALIGN(4);
        ld_data_end = .;
    } > RAM AT > FLASH
    ld_data_image = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(4) {
        ld_bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        ld_bss_end = .;
    } > RAM

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}

ld_stack_top = ORIGIN(RAM) + LENGTH(RAM);

/* The self-test keeps a second state, output and sample on the stack. */
ASSERT(ld_stack_top >= ld_bss_end + SIZEOF(.bss) + 1024, "too little RAM is left for the stack")
