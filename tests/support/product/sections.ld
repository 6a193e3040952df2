ENTRY(Reset_Handler)

SECTIONS
{
    .isr_vector : { KEEP(*(.isr_vector)) } > ROM
    .text : { *(.text*) } > ROM
    .rodata : ALIGN(4) { *(.rodata*) . = ALIGN(4); } > ROM
    .data : ALIGN(8) {
        _sdata = .;
        *(.data*)
        __global_pointer$ = . + 0x400;
        *(.srodata*) *(.sdata*)
        . = ALIGN(8);
        _edata = .;
    } > SRAM AT > ROM
    _sidata = LOADADDR(.data);
    .bss (NOLOAD) : { *(.sbss*) *(.bss*) . = ALIGN(8); _ebss = .; } > SRAM
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) *(.eh_frame*) }
}
_estack = ORIGIN(SRAM) + LENGTH(SRAM);
