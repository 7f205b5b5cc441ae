/* The device side of beamctl's board protocol (docs/protocol.md).
 *
 * C99, with no heap and no dependency but <string.h>. Describe the board in a beamctl_board, call
 * beamctl_init once, and pass each received byte to beamctl_receive, from the main loop.
 */
#ifndef BEAMCTL_DEVICE_H
#define BEAMCTL_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The longest payload, from 48 to 4096. It costs twice its size in RAM. */
#ifndef BEAMCTL_MAX_PAYLOAD
#define BEAMCTL_MAX_PAYLOAD 240
#endif

/* The size of one beam. `bits` is phase bits + attenuator bits + 1 if there are switches, and
 * `digital_chains` is rf_chains if the board has digital weights, and otherwise 0. */
#define BEAMCTL_BEAM_BYTES(shifters, bits, digital_chains) \
    (((uint32_t)(shifters) * (bits) + 7) / 8 + 8 * (digital_chains))

typedef enum { BEAMCTL_HEARD, BEAMCTL_NOTHING_HEARD, BEAMCTL_READING_FAILED } beamctl_reading;

typedef struct {
    uint16_t phase;
    uint8_t attenuation;
    bool enabled;
} beamctl_word;

typedef struct {
    const char *name;
    uint16_t channels; /* 0 on a board that is only an SPI bridge */
    uint8_t rf_chains;
    uint8_t phase_bits;
    uint8_t attenuator_bits;
    uint16_t attenuator_step_mdb;
    bool switches;
    bool sub_array;
    bool digital;
    uint8_t chip_selects;
    uint16_t table_size;
    uint8_t *beams; /* room for 1 + table_size beams */

    void (*write)(const uint8_t *bytes, size_t count);

    /* Each of these may be NULL. Those that return bool return false if the hardware failed. */

    /* Put a whole beam on the air at once. Read it with beamctl_word_at and beamctl_digital. */
    bool (*latch)(const uint8_t *beam);
    bool (*off)(void);
    /* Start a new measurement and wait for it. */
    beamctl_reading (*read_level)(int16_t *hundredths_of_dbm);
    /* Lower a chip select, exchange `count` bytes in place, and raise it. */
    bool (*spi)(uint8_t chip_select, uint8_t *bytes, uint8_t count);
} beamctl_board;

/* The protocol's state. Its members are private. */
typedef struct {
    const beamctl_board *board;
    uint8_t request[BEAMCTL_MAX_PAYLOAD + 6];
    uint8_t reply[BEAMCTL_MAX_PAYLOAD + 6];
    size_t request_length, reply_length;
    uint32_t answered_crc;
    uint16_t stored;
    uint8_t block_left;
    bool zero_due, overflowed, greeted;
} beamctl_device;

void beamctl_init(beamctl_device *device, const beamctl_board *board);
void beamctl_receive(beamctl_device *device, uint8_t byte);

/* Shifter `chain * channels + channel`, or just `channel` in a sub-array. */
beamctl_word beamctl_word_at(const beamctl_board *board, const uint8_t *beam, uint32_t shifter);
void beamctl_digital(const beamctl_board *board, const uint8_t *beam, uint8_t chain, float *i, float *q);

#ifdef __cplusplus
}
#endif

#endif
