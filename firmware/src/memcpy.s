@ The link machine passes telegrams by value, and with the compiler's own routines no response is in
@ time at the higher rate. These take the target in r0, the source in r1 and the count in r2.

.pushsection .text.memcpy, "ax"
.global __aeabi_memcpy, __aeabi_memcpy4, __aeabi_memcpy8

.thumb_func
__aeabi_memcpy:
    cmp r2, #8
    blo .Lbytes
.Lalign_target:
    lsls r3, r0, #30
    beq .Ltarget_is_aligned
    ldrb r3, [r1]
    strb r3, [r0]
    adds r0, #1
    adds r1, #1
    subs r2, #1
    b .Lalign_target
.Ltarget_is_aligned:
    lsls r3, r1, #30
    beq .Lboth_are_aligned

    @ Each word is made of the last r5 bits of one in the source, and the first r4 of the next.
    push {r4-r7}
    lsrs r4, r3, #27
    movs r5, #32
    subs r5, r4
    lsrs r3, r4, #3
    subs r1, r3
    ldmia r1!, {r3}
    subs r2, #4
.Lshifted_word:
    lsrs r3, r4
    ldmia r1!, {r6}
    movs r7, r6
    lsls r7, r5
    orrs r3, r7
    stmia r0!, {r3}
    movs r3, r6
    subs r2, #4
    bhs .Lshifted_word
    lsrs r5, #3
    subs r1, r5
    pop {r4-r7}
    b .Lrest

.thumb_func
__aeabi_memcpy4:
.thumb_func
__aeabi_memcpy8:
.Lboth_are_aligned:
    push {r4-r6}
    b .Lnext_block
.Lblock:
    ldmia r1!, {r3-r6}
    stmia r0!, {r3-r6}
.Lnext_block:
    subs r2, #16
    bhs .Lblock
    pop {r4-r6}
    adds r2, #16
    b .Lnext_word
.Lword:
    ldmia r1!, {r3}
    stmia r0!, {r3}
.Lnext_word:
    subs r2, #4
    bhs .Lword
.Lrest:
    adds r2, #4
    b .Lbytes
.Lbyte:
    ldrb r3, [r1, r2]
    strb r3, [r0, r2]
.Lbytes:
    subs r2, #1
    bhs .Lbyte
    bx lr
.popsection
