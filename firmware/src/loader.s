@ BOOT2 takes the first two words for a vector table. The rest copies the image to RAM, and starts
@ it there by its own table. See memory.x.

.pushsection .loader, "ax"
    .word _stack_start
    .word 0x10000109            @ the next instruction, in flash
    ldr r0, =0x10000000
    ldr r1, =0x20000000
    ldr r2, =__image_end
.Lcopy_image:
    ldmia r0!, {r3}
    stmia r1!, {r3}
    cmp r1, r2
    blo .Lcopy_image
    ldr r0, =__vector_table
    ldr r1, =0xE000ED08         @ VTOR
    str r0, [r1]
    ldr r0, [r0, #4]
    bx r0
    .ltorg
.popsection
