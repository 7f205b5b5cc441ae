#include "beamctl_device.h"

#include <string.h>

#if BEAMCTL_MAX_PAYLOAD < 48 || BEAMCTL_MAX_PAYLOAD > 4096
#error "BEAMCTL_MAX_PAYLOAD must be from 48 to 4096"
#endif

enum { VERSION = 1, HEADER = 2, CRC = 4, GREETING = 18, FULL_BLOCK = 254, WANT_REPLY = 0x80 };
enum { HELLO = 1, PING, STAGE, LATCH, STORE, SELECT, TABLE, RSSI, SPI_TRANSFER, OFF };
typedef enum { OK = 0x80, NOT_GREETED, UNSUPPORTED, BAD_REQUEST, BAD_BEAM, FAILED } status;

/* Bytes */

static uint32_t crc32(const uint8_t *bytes, size_t count) {
    uint32_t crc = 0xFFFFFFFFul;
    while (count--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320ul : crc >> 1;
    }
    return ~crc;
}

static uint32_t get(const uint8_t *bytes, uint8_t count) {
    uint32_t value = 0;
    while (count--) value = value << 8 | bytes[count];
    return value;
}

static void put(beamctl_device *device, uint32_t value, uint8_t count) {
    for (; count--; value >>= 8) device->reply[device->reply_length++] = (uint8_t)value;
}

/* Beams */

static uint8_t word_bits(const beamctl_board *board) {
    return (uint8_t)(board->phase_bits + board->attenuator_bits + board->switches);
}

/* The bytes of a beam up to the digital weight of `chain`. */
static size_t bytes_before(const beamctl_board *board, uint8_t chain) {
    uint32_t shifters = (uint32_t)board->channels * (board->sub_array ? 1u : board->rf_chains);
    return (size_t)BEAMCTL_BEAM_BYTES(shifters, word_bits(board), (uint32_t)chain);
}

static size_t beam_bytes(const beamctl_board *board) {
    return bytes_before(board, board->digital ? board->rf_chains : 0);
}

static uint8_t *stored_beam(const beamctl_board *board, uint16_t index) {
    return board->beams + beam_bytes(board) * ((size_t)index + 1);
}

beamctl_word beamctl_word_at(const beamctl_board *board, const uint8_t *beam, uint32_t shifter) {
    uint8_t bits = word_bits(board);
    uint32_t first = shifter * bits;
    uint32_t field = get(beam + first / 8, (uint8_t)((first % 8 + bits + 7) / 8)) >> first % 8;
    beamctl_word word;
    word.phase = (uint16_t)(field & ((1ul << board->phase_bits) - 1));
    field >>= board->phase_bits;
    word.attenuation = (uint8_t)(field & ((1ul << board->attenuator_bits) - 1));
    word.enabled = !board->switches || (field >> board->attenuator_bits & 1);
    return word;
}

void beamctl_digital(const beamctl_board *board, const uint8_t *beam, uint8_t chain, float *i, float *q) {
    const uint8_t *weight = beam + bytes_before(board, chain);
    uint32_t i_bits = get(weight, 4), q_bits = get(weight + 4, 4);
    memcpy(i, &i_bits, sizeof *i);
    memcpy(q, &q_bits, sizeof *q);
}

/* Commands */

static status hello(beamctl_device *device, const uint8_t *nonce) {
    const beamctl_board *board = device->board;
    put(device, get(nonce, 4), 4);
    put(device, VERSION, 1);
    put(device,
        (uint32_t)(board->switches | board->sub_array << 1 | board->digital << 2 |
                   (board->read_level != NULL) << 3 | (board->off != NULL) << 4),
        1);
    put(device, board->channels, 2);
    put(device, board->rf_chains, 1);
    put(device, board->phase_bits, 1);
    put(device, board->attenuator_bits, 1);
    put(device, board->attenuator_step_mdb, 2);
    put(device, board->table_size, 2);
    put(device, BEAMCTL_MAX_PAYLOAD, 2);
    put(device, board->spi ? board->chip_selects : 0, 1);
    for (size_t n = 0; board->name && board->name[n] && n < BEAMCTL_MAX_PAYLOAD - GREETING; n++)
        put(device, (uint8_t)board->name[n], 1);
    device->greeted = true;
    return OK;
}

static status stage(const beamctl_board *board, const uint8_t *payload, size_t length) {
    uint32_t offset = get(payload, 4);
    if (offset > beam_bytes(board) || length - 4 > beam_bytes(board) - offset) return BAD_REQUEST;
    memcpy(board->beams + offset, payload + 4, length - 4);
    return OK;
}

static bool staged_is(const beamctl_board *board, const uint8_t *checksum) {
    return crc32(board->beams, beam_bytes(board)) == get(checksum, 4);
}

static status latch(const beamctl_board *board, const uint8_t *checksum) {
    if (!staged_is(board, checksum)) return BAD_BEAM;
    return board->latch(board->beams) ? OK : FAILED;
}

static status store(beamctl_device *device, uint16_t index, const uint8_t *checksum) {
    const beamctl_board *board = device->board;
    if (index > device->stored || index >= board->table_size) return BAD_REQUEST;
    if (!staged_is(board, checksum)) return BAD_BEAM;
    memcpy(stored_beam(board, index), board->beams, beam_bytes(board));
    device->stored = (uint16_t)(index + 1);
    return OK;
}

static status select_beam(const beamctl_device *device, uint16_t index) {
    if (index >= device->stored) return BAD_REQUEST;
    return device->board->latch(stored_beam(device->board, index)) ? OK : FAILED;
}

static status sum_table(beamctl_device *device, uint16_t count) {
    const beamctl_board *board = device->board;
    if (count <= device->stored) put(device, crc32(stored_beam(board, 0), beam_bytes(board) * count), 4);
    return OK;
}

static status read_level(beamctl_device *device, const uint8_t *index, size_t length) {
    int16_t level = 0;
    beamctl_reading reading;
    if (length) {
        status selected = length == 2 ? select_beam(device, (uint16_t)get(index, 2)) : BAD_REQUEST;
        if (selected != OK) return selected;
    }
    reading = device->board->read_level(&level);
    if (reading == BEAMCTL_HEARD) put(device, (uint16_t)level, 2);
    return reading == BEAMCTL_READING_FAILED ? FAILED : OK;
}

static status transfer(beamctl_device *device, uint8_t *payload, size_t length) {
    size_t at;
    /* All of it is checked before any of it reaches a chip. */
    for (at = 0; at < length; at += 2u + payload[at + 1]) {
        if (length - at < 3 || payload[at + 1] == 0 || payload[at + 1] > length - at - 2) return BAD_REQUEST;
        if ((payload[at] & ~WANT_REPLY) >= device->board->chip_selects) return BAD_REQUEST;
    }
    for (at = 0; at < length; at += 2u + payload[at + 1]) {
        uint8_t count = payload[at + 1], *bytes = payload + at + 2;
        if (!device->board->spi((uint8_t)(payload[at] & ~WANT_REPLY), bytes, count)) return FAILED;
        if (payload[at] & WANT_REPLY)
            while (count--) put(device, *bytes++, 1);
    }
    return OK;
}

static status act(beamctl_device *device, uint8_t command, uint8_t *payload, size_t length) {
    const beamctl_board *board = device->board;
    if (!device->greeted && command != HELLO) return NOT_GREETED;
    if (command >= STAGE && command <= TABLE && !board->latch) return UNSUPPORTED;
    switch (command) {
    case HELLO: return length == 4 ? hello(device, payload) : BAD_REQUEST;
    case PING: return length == 0 ? OK : BAD_REQUEST;
    case STAGE: return length >= 4 ? stage(board, payload, length) : BAD_REQUEST;
    case LATCH: return length == 4 ? latch(board, payload) : BAD_REQUEST;
    case STORE: return length == 6 ? store(device, (uint16_t)get(payload, 2), payload + 2) : BAD_REQUEST;
    case SELECT: return length == 2 ? select_beam(device, (uint16_t)get(payload, 2)) : BAD_REQUEST;
    case TABLE: return length == 2 ? sum_table(device, (uint16_t)get(payload, 2)) : BAD_REQUEST;
    case RSSI: return board->read_level ? read_level(device, payload, length) : UNSUPPORTED;
    case SPI_TRANSFER: return board->spi ? transfer(device, payload, length) : UNSUPPORTED;
    case OFF: return !board->off ? UNSUPPORTED : length ? BAD_REQUEST : board->off() ? OK : FAILED;
    default: return UNSUPPORTED;
    }
}

/* Frames */

static void send_reply(const beamctl_device *device) {
    const uint8_t *next = device->reply, *end = next + device->reply_length;
    const uint8_t zero = 0;
    for (;;) {
        uint8_t run = 0, code;
        while (next + run < end && next[run] && run < FULL_BLOCK) run++;
        code = (uint8_t)(run + 1);
        device->board->write(&code, 1);
        device->board->write(next, run);
        next += run;
        if (next == end) break;
        if (run < FULL_BLOCK) next++;
    }
    device->board->write(&zero, 1);
}

static void answer(beamctl_device *device) {
    uint8_t *request = device->request;
    size_t length = device->request_length - CRC;
    uint32_t crc = crc32(request, length);
    if (crc != get(request + length, CRC) || request[1] >= OK) return;
    /* A repeat of the last request gets the same reply, and is not acted on again. */
    if (!device->reply_length || request[0] != device->reply[0] || crc != device->answered_crc) {
        device->answered_crc = crc;
        device->reply_length = HEADER;
        device->reply[0] = request[0];
        device->reply[1] = (uint8_t)act(device, request[1], request + HEADER, length - HEADER);
        if (device->reply[1] != OK) device->reply_length = HEADER;
        put(device, crc32(device->reply, device->reply_length), CRC);
    }
    send_reply(device);
}

static void append(beamctl_device *device, uint8_t byte) {
    if (device->request_length < sizeof device->request)
        device->request[device->request_length++] = byte;
    else
        device->overflowed = true;
}

void beamctl_init(beamctl_device *device, const beamctl_board *board) {
    memset(device, 0, sizeof *device);
    device->board = board;
}

void beamctl_receive(beamctl_device *device, uint8_t byte) {
    if (byte == 0) {
        if (!device->overflowed && !device->block_left && device->request_length >= HEADER + CRC) answer(device);
        device->request_length = device->block_left = 0;
        device->zero_due = device->overflowed = false;
    } else if (device->block_left) {
        append(device, byte);
        device->block_left--;
    } else {
        if (device->zero_due) append(device, 0);
        device->block_left = (uint8_t)(byte - 1);
        device->zero_due = device->block_left < FULL_BLOCK;
    }
}
