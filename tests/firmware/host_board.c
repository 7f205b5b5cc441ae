/* The firmware on standard input and output. What it does to its "hardware" is printed on standard error.
 * Arguments: channels rf_chains phase_bits attenuator_bits switches sub_array digital. */
#include <stdio.h>
#include <stdlib.h>

#include "beamctl_device.h"

static beamctl_board board;
static uint32_t shifters;
static int16_t level;

static void write_out(const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, stdout); }

static bool latch(const uint8_t *beam) {
    fprintf(stderr, "latch");
    for (uint32_t n = 0; n < shifters; n++) {
        beamctl_word word = beamctl_word_at(&board, beam, n);
        fprintf(stderr, " %u %u %u", word.phase, word.attenuation, word.enabled);
    }
    for (uint8_t chain = 0; board.digital && chain < board.rf_chains; chain++) {
        float i, q;
        beamctl_digital(&board, beam, chain, &i, &q);
        fprintf(stderr, " %.9g %.9g", i, q);
    }
    fprintf(stderr, "\n");
    return true;
}

static bool off(void) { return fprintf(stderr, "off\n") > 0; }

/* Each reading is 1.25 dB below the last; the third hears nothing, and the fourth fails. */
static beamctl_reading read_level(int16_t *hundredths_of_dbm) {
    *hundredths_of_dbm = level -= 125;
    return level == -375 ? BEAMCTL_NOTHING_HEARD : level == -500 ? BEAMCTL_READING_FAILED : BEAMCTL_HEARD;
}

/* The chip answers with each byte inverted. */
static bool spi(uint8_t chip_select, uint8_t *bytes, uint8_t count) {
    fprintf(stderr, "spi %u %u\n", chip_select, count);
    while (count--) bytes[count] ^= 0xFF;
    return true;
}

int main(int argc, char **argv) {
    beamctl_device device;
    int byte;
    if (argc != 8) return 2;
    board = (beamctl_board){
        .name = "host", .channels = atoi(argv[1]), .rf_chains = atoi(argv[2]), .phase_bits = atoi(argv[3]),
        .attenuator_bits = atoi(argv[4]), .attenuator_step_mdb = 500, .switches = atoi(argv[5]),
        .sub_array = atoi(argv[6]), .digital = atoi(argv[7]), .chip_selects = 2, .table_size = 4,
        .write = write_out, .latch = latch, .off = off, .read_level = read_level, .spi = spi};
    shifters = board.channels * (board.sub_array ? 1 : board.rf_chains);
    board.beams = calloc(1 + board.table_size,
                         BEAMCTL_BEAM_BYTES(shifters, board.phase_bits + board.attenuator_bits + board.switches,
                                            board.digital * board.rf_chains));
    beamctl_init(&device, &board);
    while ((byte = getchar()) != EOF) {
        beamctl_receive(&device, (uint8_t)byte);
        fflush(stdout);
    }
    free(board.beams);
    return 0;
}
