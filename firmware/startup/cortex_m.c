/* From reset to main on any Cortex-M. No interrupt is enabled, so the table holds the core's own exceptions alone. */
#include "board.h"

#define CPACR REGISTER(0xE000ED88u)
#define CPACR_FPU_FULL_ACCESS (0xFu << 20)
#define FPSCR_LTPSIZE_OFF (4u << 16) /* a Cortex-M55 faults on any other value, and older cores ignore it */

/* From cortex_m.ld. */
extern uint32_t ld_data_image[], ld_data_start[], ld_data_end[], ld_bss_start[], ld_bss_end[], ld_stack_top[];

int main(void);
void reset_handler(void);

/* Stay here, so that a debugger finds the fault as it happened. */
static void halt(void)
{
    for (;;) {
    }
}

void reset_handler(void)
{
#ifdef __ARM_FP
    CPACR |= CPACR_FPU_FULL_ACCESS;
    /* Round to nearest and keep subnormals, as the Python does. */
    __asm__ volatile("dsb\n isb\n vmsr fpscr, %0" : : "r"(FPSCR_LTPSIZE_OFF) : "memory");
#endif
    const uint32_t *image = ld_data_image;
    for (uint32_t *word = ld_data_start; word < ld_data_end; word++) {
        *word = *image++;
    }
    for (uint32_t *word = ld_bss_start; word < ld_bss_end; word++) {
        *word = 0u;
    }
    (void)main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack_top;
    void (*reset)(void);
    void (*exceptions[14])(void);
} vectors = {
    ld_stack_top,
    reset_handler,
    {halt, halt, halt, halt, halt, 0, 0, 0, 0, halt, halt, 0, halt, halt},
};
