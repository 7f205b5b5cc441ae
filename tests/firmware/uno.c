/* An Uno in simavr, with its serial port on standard input and output. Argument: the sketch's ELF file.
 *
 * Its shift registers steer a 4 x 4 array, and a log detector on A0 hears that from 25 degrees to the left and
 * 10 up. Changes of the enable pin are printed on standard error. On SPI, each byte is answered inverted. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_elf.h>

/* After a reply's last byte, or this many cycles without traffic, the sketch only waits, and so does this process. */
enum { CHANNELS = 16, QUIET_CYCLES = 200000 };

static avr_t *avr;
static int port, enabled, clear_to_send = 1;
static uint8_t shifted[CHANNELS], latched[CHANNELS];
static avr_cycle_count_t idle_at = QUIET_CYCLES;

static avr_irq_t *line(uint32_t device, int number) { return avr_io_getirq(avr, device, number); }

#define HOOK(name) static void name(avr_irq_t *irq, uint32_t value, void *unused)

HOOK(on_serial) {
    uint8_t byte = value;
    idle_at = avr->cycle + (byte ? QUIET_CYCLES : 0);
    if (write(port, &byte, 1) != 1) exit(1);
}

HOOK(on_room) { clear_to_send = 1; }

HOOK(on_full) { clear_to_send = !value; }

HOOK(on_spi) {
    idle_at = avr->cycle + QUIET_CYCLES;
    memmove(shifted + 1, shifted, CHANNELS - 1);
    shifted[0] = value;
    avr_raise_irq(line(AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_INPUT), ~value & 0xFF);
}

HOOK(on_latch) {
    if (value) memcpy(latched, shifted, CHANNELS);
}

HOOK(on_enable) {
    if (enabled != (int)value) fputs(value ? "on\n" : "off\n", stderr);
    enabled = value;
}

HOOK(on_conversion) {
    double left = sin(25 * M_PI / 180) * cos(10 * M_PI / 180), up = sin(10 * M_PI / 180);
    double complex field = 0.1 * (drand48() - 0.5 + I * (drand48() - 0.5));
    for (int n = 0; enabled && n < CHANNELS; n++)
        field += cexp(I * M_PI * (latched[n] / 32.0 - n / 4 * left - n % 4 * up));
    double counts = 10 * (20 * log10(cabs(field)) + 40);
    avr_raise_irq(line(AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), fmax(counts, 0) * 5000 / 1023);
}

int main(int argc, char **argv) {
    elf_firmware_t firmware = {.frequency = 16000000};
    uint32_t uart = AVR_IOCTL_UART_GETIRQ('0'), no_flags = 0;
    uint8_t pending[512];
    ssize_t count = 0, sent = 0;
    /* simavr prints on standard output. */
    port = dup(1);
    if (argc != 2 || !freopen("/dev/null", "w", stdout) || elf_read_firmware(argv[1], &firmware)) return 2;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = 16000000;
    avr->vcc = avr->avcc = 5000;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(line(uart, UART_IRQ_OUTPUT), on_serial, NULL);
    avr_irq_register_notify(line(uart, UART_IRQ_OUT_XON), on_room, NULL);
    avr_irq_register_notify(line(uart, UART_IRQ_OUT_XOFF), on_full, NULL);
    avr_irq_register_notify(line(AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT), on_spi, NULL);
    avr_irq_register_notify(line(AVR_IOCTL_IOPORT_GETIRQ('B'), 0), on_latch, NULL);
    avr_irq_register_notify(line(AVR_IOCTL_IOPORT_GETIRQ('D'), 7), on_enable, NULL);
    avr_irq_register_notify(line(AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, NULL);
    for (;;) {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) return 1;
        if (sent < count && clear_to_send) {
            avr_raise_irq(line(uart, UART_IRQ_INPUT), pending[sent++]);
            idle_at = avr->cycle + QUIET_CYCLES;
        } else if (sent == count && avr->cycle > idle_at) {
            if ((count = read(0, pending, sizeof pending)) <= 0) return 0;
            sent = 0;
        }
    }
}
