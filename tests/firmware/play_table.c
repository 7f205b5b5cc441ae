/* Plays an exported header on the firmware, as a board with its table in flash would. Each beam is packed as
 * the protocol packs it, and handed to the host board's own latch. The header must be named table.h. */
#define main serve
#include "host_board.c"
#undef main
#include <string.h>

#include "table.h"

static void put_bits(uint8_t *beam, uint32_t *at, uint32_t value, int count) {
    for (int bit = 0; bit < count; bit++, ++*at) beam[*at / 8] |= (uint8_t)((value >> bit & 1) << *at % 8);
}

int main(void) {
    board = (beamctl_board){.channels = TABLE_PORTS, .rf_chains = TABLE_CHAINS, .phase_bits = TABLE_PHASE_BITS,
                            .attenuator_bits = TABLE_ATTENUATOR_BITS, .digital = true};
    shifters = TABLE_PORTS * TABLE_CHAINS;
    for (int row = 0; row < TABLE_BEAMS; row++) {
        uint8_t beam[BEAMCTL_BEAM_BYTES(TABLE_PORTS * TABLE_CHAINS, TABLE_PHASE_BITS + TABLE_ATTENUATOR_BITS,
                                        TABLE_CHAINS)] = {0};
        uint32_t at = 0;
        for (int chain = 0; chain < TABLE_CHAINS; chain++)
            for (int channel = 0; channel < TABLE_PORTS; channel++) {
                put_bits(beam, &at, table_phase[row][chain][channel], TABLE_PHASE_BITS);
                put_bits(beam, &at, table_attenuation[row][chain][channel], TABLE_ATTENUATOR_BITS);
            }
        memcpy(beam + (at + 7) / 8, table_digital[row], sizeof table_digital[row]);
        fprintf(stderr, "%u ", table_number[row]);
        latch(beam);
    }
    return 0;
}
