/* A Nucleo-64 with an STM32F4. USART2 on PA2 and PA3 is the ST-LINK's virtual serial port.
 *
 * The core and APB1 stay on the 16 MHz internal oscillator, where flash needs no wait state.
 */
#include "board.h"

#define RCC_AHB1ENR REGISTER(0x40023830u)
#define RCC_APB1ENR REGISTER(0x40023840u)
#define GPIOA_MODER REGISTER(0x40020000u)
#define GPIOA_PUPDR REGISTER(0x4002000Cu)
#define GPIOA_AFRL REGISTER(0x40020020u)
#define USART2_SR REGISTER(0x40004400u)
#define USART2_DR REGISTER(0x40004404u)
#define USART2_BRR REGISTER(0x40004408u)
#define USART2_CR1 REGISTER(0x4000440Cu)
#define DEMCR REGISTER(0xE000EDFCu)
#define DWT_CTRL REGISTER(0xE0001000u)
#define DWT_CYCCNT REGISTER(0xE0001004u)
#define DWT_LAR REGISTER(0xE0001FB0u)

#define RCC_AHB1ENR_GPIOAEN (1u << 0)
#define RCC_APB1ENR_USART2EN (1u << 17)
#define USART_SR_ORE (1u << 3)
#define USART_SR_RXNE (1u << 5)
#define USART_SR_TXE (1u << 7)
#define USART_CR1_RE (1u << 2)
#define USART_CR1_TE (1u << 3)
#define USART_CR1_UE (1u << 13)
#define DEMCR_TRCENA (1u << 24)
#define DWT_CTRL_CYCCNTENA (1u << 0)
#define DWT_LAR_KEY 0xC5ACCE55u

void board_setup(void)
{
    RCC_AHB1ENR |= RCC_AHB1ENR_GPIOAEN;
    RCC_APB1ENR |= RCC_APB1ENR_USART2EN;
    (void)RCC_APB1ENR; /* a peripheral answers only some cycles after its clock is enabled */

    /* The other pins' bits are kept, for PA13 and PA14 are the debug port. */
    GPIOA_AFRL = (GPIOA_AFRL & ~0xFF00u) | 0x7700u; /* PA2 and PA3: function 7, USART2 */
    GPIOA_PUPDR = (GPIOA_PUPDR & ~0xC0u) | 0x40u;   /* PA3: pulled up, so that an open line is idle */
    GPIOA_MODER = (GPIOA_MODER & ~0xF0u) | 0xA0u;   /* PA2 and PA3: alternate function */

    USART2_BRR = (BOARD_CLOCK_HZ + BOARD_BAUD / 2u) / BOARD_BAUD;
    USART2_CR1 = USART_CR1_UE | USART_CR1_TE | USART_CR1_RE;
}

bool board_read_byte(uint8_t *byte)
{
    /* An overrun can be flagged with no byte waiting, and none arrives until reading SR and then DR clears it. */
    const uint32_t status = USART2_SR;
    if ((status & (USART_SR_RXNE | USART_SR_ORE)) != 0u) {
        *byte = (uint8_t)USART2_DR;
    }
    return (status & USART_SR_RXNE) != 0u;
}

void board_write_byte(uint8_t byte)
{
    while ((USART2_SR & USART_SR_TXE) == 0u) {
    }
    USART2_DR = byte;
}

uint32_t board_read_cycles(void)
{
    /* Enabled on every reading, because pyOCD clears DEMCR as it disconnects, after board_setup has run. */
    DEMCR |= DEMCR_TRCENA;
    DWT_LAR = DWT_LAR_KEY; /* an M4 ignores it, but in a port to an M7 the counter may be locked */
    DWT_CTRL |= DWT_CTRL_CYCCNTENA;
    return DWT_CYCCNT;
}
